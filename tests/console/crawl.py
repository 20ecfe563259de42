"""Reading every page in Finnish, with each translation in brackets, so that the rest stands out."""

import re
from html.parser import HTMLParser
from urllib.parse import parse_qsl, urljoin, urlsplit

from engine.console import language
from engine.console.names import NAMES
from tests.console import unmarked, wordings

_OPEN, _CLOSE = "⟦", "⟧"
_OF_ONE_KIND = 3  # pages that differ only in an id or in a parameter's value

_ALSO_FINNISH = {"to", "on", "iso", "stop", "help", "english"}  # or the same on a Finnish page
_NOT_WORDS = re.compile(r"\{\w+\}|\b[A-Z]\w+/[A-Z][\w/-]+|\bUTC\b")  # placeholders and time zones

_NEVER = {
    "a command-line flag": r"(?<![\w-])--[a-z][a-z-]+",
    "a machine name": r"\b[a-z]+(?:_[a-z]+)+\b|\b(?:mt|mo|FI(?:SRA|ELI|DNA)|None|True|False)\b",
    "a raw date": r"(?<!muodossa )(?<!tai )\b2\d{3}-[01]\d(?:-[0-3]\d)?\b",
    "an unfilled gap": r"%\(\w+\)s",
    "markup": r"^>|&[a-z]+;|</?b>",
}


class Bracketed:
    """Stands in for the translations."""

    def __init__(self, real):
        self._real = real

    def __getattr__(self, lookup):
        def translate(*asked):
            found = getattr(self._real, lookup)(*asked)
            is_only_gaps = not unmarked.WORD.search(re.sub(r"\{\w+\}", "", found))
            return found if is_only_gaps else f"{_OPEN}{found}{_CLOSE}"

        return translate


def bracket_translations(monkeypatch):
    finnish = Bracketed(language._translations("fi"))
    monkeypatch.setattr(language, "_translations", lambda _: finnish)


def english_words():
    """Those of our wordings and machine values, which is what a page could leak."""
    ours = " ".join(str(entry.id) for _, entry in wordings.translated())
    values = " ".join(value for sense in NAMES.values() for value in sense)
    return set(unmarked.WORD.findall(f"{ours} {values}".lower())) - _ALSO_FINNISH


def faults_in(html, english):
    """`english` has the words that must not stand outside a translation."""
    faults, depth = set(), 0
    for piece in (_NOT_WORDS.sub("", each) for each in unmarked.ShownText(html).pieces):
        for what, pattern in _NEVER.items():
            faults |= {f"{what}: {found}" for found in re.findall(pattern, piece)}
        for part in re.split(f"([{_OPEN}{_CLOSE}])", piece):
            depth += (part == _OPEN) - (part == _CLOSE)
            words = {word.lower() for word in set(unmarked.WORD.findall(part)) - unmarked.NAMES}
            if not depth and words & english:
                faults.add(f"English: {part.strip()[:80]}")
    return faults


class _Ways(HTMLParser):
    """A page's links, and the forms that it posts, filled in as they stand."""

    def __init__(self, path, html):
        super().__init__()
        self.links, self.forms = [], []
        self._path, self._fields = path, {}
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        given = dict(attrs)
        if tag == "a" and "download" not in given:
            self.links.append(urljoin(self._path, given.get("href", "")).partition("#")[0])
        elif tag == "form":
            self._fields = {}
            if given.get("method") == "post" or "hx-post" in given:
                action = given.get("hx-post") or given.get("action") or ""
                self.forms.append((urljoin(self._path, action), self._fields))
        elif tag in ("input", "button") and given.get("name") and given.get("type") != "checkbox":
            self._fields.setdefault(given["name"], given.get("value") or "")


def _kind_of(path):
    parts = urlsplit(path)
    return re.sub(r"\d+", "0", parts.path), *sorted({name for name, _ in parse_qsl(parts.query)})


async def pages(person, starts):
    """Gives each page that links lead to, and then the answer to each kind of form."""
    waiting, forms, met = list(starts), {}, {}
    while waiting:
        answer = await person.http.get(path := waiting.pop(0), follow_redirects=True)
        if "text/html" not in answer.headers["content-type"]:
            continue
        yield path, answer
        ways = _Ways(path, answer.text)
        forms |= {(*_kind_of(form[0]), *sorted(form[1])): form for form in ways.forms}
        for link in ways.links:
            alike = met.setdefault(_kind_of(link), set())
            if link.startswith("/console") and link not in alike and len(alike) < _OF_ONE_KIND:
                alike.add(link)
                waiting.append(link)
    for action, fields in forms.values():
        if "sign-" not in action:
            answer = await person.http.post(action, data=fields, follow_redirects=True)
            yield f"POST {action}", answer
