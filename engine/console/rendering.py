"""Templates, and how they write amounts, times and charts."""

import secrets
from collections.abc import Sequence
from datetime import datetime
from importlib.metadata import version
from urllib.parse import quote, urlencode

import jinja2
from jinja2.runtime import Context
from msgspec import Struct

from engine.operations.status import or_more


class Bar(Struct, frozen=True):
    label: str
    value: float | None
    x: float  # these three are percentages of the chart
    width: float
    height: float


def money(cents: int) -> str:
    whole, part = divmod(abs(cents), 100)
    return f"{'−' * (cents < 0)}{number(whole)},{part:02}\xa0€"


def number(count: float) -> str:
    return f"{count:,.0f}".replace(",", "\xa0")


def capped_number(count: int) -> str:
    """For a count that stops at a bound."""
    return f"{number(count)}{or_more(count)}"


def percent(value: float | None) -> str:
    return "–" if value is None else f"{value:g}\xa0%".replace(".", ",")


@jinja2.pass_context
def moment(context: Context, at: datetime | None, form: str = "%Y-%m-%d %H:%M") -> str:
    """In the catalogue's time zone."""
    return (
        "" if at is None else (at.astimezone(context["zone"]) if at.tzinfo else at).strftime(form)
    )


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


templates = jinja2.Environment(
    loader=jinja2.PackageLoader("engine.console"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
templates.filters |= {
    each.__name__: each for each in (money, number, capped_number, percent, moment, words, heading)
}
templates.filters["segment"] = lambda text: quote(str(text), safe="")
templates.globals |= {
    "zip": zip,
    "fresh_key": secrets.token_hex,
    "bars": bars,
    "link": link,
    "version": version("piippu"),
}
