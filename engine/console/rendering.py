"""The templates, and what they may call."""

import secrets
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import jinja2
from jinja2.runtime import Context

from engine.console import charts, language
from engine.console.audit_words import actor
from engine.console.formats import (
    capped_number,
    moment,
    money,
    named,
    number,
    percent,
    retold,
    said,
)
from engine.errors import Phrase
from engine.records.paging import PAGE_SIZE

# Pages that belong to a link of the navigation without lying under its path.
_SECTIONS = {
    "keywords": "/catalogue/keywords",
    "channels": "/catalogue/channels",
    "schedules": "/catalogue/schedules",
    "charges": "/messages",
    "setup": "/settings",
}


def named_options(values: Iterable[str], sense: str) -> list[tuple[str, str]]:
    return [(value, named(value, sense)) for value in values]


def section_of(here: str, paths: Iterable[str]) -> str | None:
    """The navigation's path that a page belongs to: the longest one that it lies under."""
    here = _SECTIONS.get(here.strip("/").partition("/")[0], here)
    above = [path for path in paths if here == path or (path and here.startswith(f"{path}/"))]
    return max(above, key=len, default=None)


def link(path: str, **query: object) -> str:
    given = urlencode(
        {name: value for name, value in query.items() if value is not None}, doseq=True
    )
    return f"{path}?{given}" if given else path


def _shown(value: object) -> object:
    return said(value) if isinstance(value, Phrase | Exception) else value


def _with_values_shown(translate: Any) -> Any:
    """A phrase that fills a place in a template's sentence is translated with it."""

    @jinja2.pass_context
    def fill(context: Context, /, *wordings: Any, **values: Any) -> Any:
        return translate(context, *wordings, **{name: _shown(v) for name, v in values.items()})

    return fill


def _at_each_showing(write: Any) -> Any:
    """Jinja would work out a filter on a constant once, in the first visitor's language."""
    if hasattr(write, "jinja_pass_arg"):
        return write

    @jinja2.pass_context
    def show(_: Context, /, *values: Any, **options: Any) -> Any:
        return write(*values, **options)

    return show


templates = jinja2.Environment(
    loader=jinja2.PackageLoader("engine.console"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    extensions=["jinja2.ext.i18n"],
    finalize=_shown,
)
templates.policies["ext.i18n.trimmed"] = True
templates.install_gettext_callables(  # type: ignore[attr-defined]
    language.translate, language.translate_counted, newstyle=True, pgettext=language.translate_in
)
for _name in ("gettext", "ngettext", "pgettext"):
    templates.globals[_name] = _with_values_shown(templates.globals[_name])
templates.filters |= {
    each.__name__: _at_each_showing(each)
    for each in (money, number, capped_number, percent, moment, named, said, retold, actor)
}
templates.filters["segment"] = lambda text: quote(str(text), safe="")
templates.globals |= {
    "zip": zip,
    "fresh_key": secrets.token_hex,
    "plot": charts.plot,
    "named_options": named_options,
    "page_size": PAGE_SIZE,
    "section_of": section_of,
    "link": link,
    "locale": language.locale.get,
    "styles": sorted(each.name for each in Path(__file__).with_name("static").glob("*.css")),
    "version": version("piippu"),
}
