"""The templates, and what they may call."""

import secrets
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import jinja2
from jinja2.runtime import Context
from msgspec import Struct

from engine.console import language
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


class Bar(Struct, frozen=True):
    label: str
    value: float | None
    x: float  # these three are percentages of the chart
    width: float
    height: float


def words(name: object) -> str:
    return str(name).replace("_", " ")


def heading(column: str) -> str:
    return words(column.replace("_cents", "")).capitalize()


def bars(points: Sequence[tuple[object, float | None]], top: float) -> list[Bar]:
    step = 100 / max(len(points), 12)
    return [
        Bar(
            str(label),
            value,
            step * (index + 0.12),
            step * 0.76,
            100 * max(value or 0, 0) / (top or 1),
        )
        for index, (label, value) in enumerate(points)
    ]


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
    each.__name__: each
    for each in (money, number, capped_number, percent, moment, named, said, retold, words, heading)
}
templates.filters["segment"] = lambda text: quote(str(text), safe="")
templates.globals |= {
    "zip": zip,
    "fresh_key": secrets.token_hex,
    "bars": bars,
    "link": link,
    "locale": language.locale.get,
    "styles": sorted(each.name for each in Path(__file__).with_name("static").glob("*.css")),
    "version": version("piippu"),
}
