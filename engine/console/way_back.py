"""The page to which a visitor returns after signing in. It can only be one of our own."""

import re
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

_LONGEST = 1200  # it must fit in a cookie
_PARAMETER = re.compile(r"\{(\w+):(\w+)\}")
_PAGES: list[re.Pattern[str]] = []


def allow(route: str) -> None:
    _PAGES.append(re.compile(_PARAMETER.sub(_pattern_of, route)))


def _pattern_of(parameter: re.Match[str]) -> str:
    return "[0-9]+" if parameter[2] == "int" else r"(?!\.\.?(?:/|$))[^/]+"


def page_at(address: str) -> str | None:
    """The path and the query, always spelled the same way, if they are those of a page."""
    try:
        parts = urlsplit(address)
    except ValueError:
        return None
    path = unquote(parts.path)
    if len(address) > _LONGEST or not any(page.fullmatch(path) for page in _PAGES):
        return None
    query = [pair for pair in parse_qsl(parts.query, keep_blank_values=True) if pair[0] != "news"]
    return quote(path) + (f"?{urlencode(query)}" if query else "")


def filled(route: str, values: dict[str, object]) -> str:
    return _PARAMETER.sub(lambda found: quote(str(values.get(found[1], "")), ""), route)
