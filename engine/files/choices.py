"""What a person can tell us about a file, where it cannot be told from the file itself."""

from collections.abc import Collection, Sequence
from typing import cast, get_args

from msgspec import Struct

from engine.errors import Phrase, Refusal, joined, phrase, reworded, term
from engine.files.cells import DateOrder, DecimalMark

IGNORE = "ignore"  # the meaning of a column, or a row, that is left out on purpose
_MOST_OF_EACH, _MOST_CHARACTERS = 200, 200


class Choices(Struct, frozen=True, kw_only=True):
    columns: dict[str, str] = {}  # a meaning for each heading, or for `#3`, the third column
    statuses: dict[str, str] = {}  # a meaning for each value of the status column
    rows: dict[str, str] = {}  # a meaning for row `7`, or for `Sheet!7`
    sheets: list[str] = []  # if any, only these are read
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    lost_zeros: bool = False


NO_CHOICES = Choices()


class Lesson(Struct, frozen=True):
    """What was told about files with these headings, and is remembered for the next one."""

    headings: list[str]  # folded
    columns: dict[str, str]
    statuses: dict[str, str]


def parse_choices(
    *,
    column: Sequence[str] = (),
    status: Sequence[str] = (),
    row: Sequence[str] = (),
    sheet: Sequence[str] = (),
    date_order: str | None = None,
    decimal_mark: str | None = None,
    lost_zeros: bool = False,
) -> Choices:
    """Reads the options as the command, the API and the console all take them."""
    for given in (column, status, row, sheet):
        if len(given) > _MOST_OF_EACH or any(len(each) > _MOST_CHARACTERS for each in given):
            raise Refusal(
                phrase(
                    "An option can be given {most} times, with up to {most2} characters each time.",
                    most=_MOST_OF_EACH,
                    most2=_MOST_CHARACTERS,
                )
            )
    check_meanings(
        phrase("The date order"), [date_order] if date_order else [], get_args(DateOrder)
    )
    check_meanings(
        phrase("The mark"), [decimal_mark] if decimal_mark else [], get_args(DecimalMark)
    )
    for each in (*column, *status, *row):
        if "=" not in each:
            advice = option_advice(
                "Write {column}, {status} or {row}.",
                column="price=HEADING",
                status="VALUE=MEANING",
                row="7=MEANING",
            )
            raise Refusal(joined([phrase("{text!r} lacks its =.", text=each), advice]))
    return Choices(
        columns={name: meaning for meaning, name in (each.split("=", 1) for each in column)},
        statuses=dict(each.rsplit("=", 1) for each in status),
        rows=dict(each.rsplit("=", 1) for each in row),
        sheets=list(sheet),
        date_order=cast(DateOrder | None, date_order),
        decimal_mark=cast(DecimalMark | None, decimal_mark),
        lost_zeros=lost_zeros,
    )


def option_advice(wording: str, page: str = "", **options: str | list[str]) -> Phrase:
    """How to answer: with flags on the command line, parameters in the API, and a page's fields.

    `wording` has a gap for each option, where it stands with its value, or with each in turn.
    """

    def written(form: str) -> str:
        each = {name: [it] if isinstance(it, str) else it for name, it in options.items()}
        return wording.format_map(
            {name: " or ".join(form.format(name, it).strip() for it in each[name]) for name in each}
        )

    return reworded(written("--{} {}"), api=written("{}={}"), page=page)


def check_meanings(what: str, given: Collection[str], known: Collection[str]) -> None:
    for meaning in given:
        if meaning not in known:
            names = joined([term(each, "meaning") for each in known], ", ") or phrase("none")
            raise Refusal(
                phrase(
                    "{what} cannot be {meaning!r}. There is: {names}.",
                    what=what,
                    meaning=meaning[:40],
                    names=names,
                )
            )
