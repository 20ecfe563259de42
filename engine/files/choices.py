"""What a person can tell us about a file, where it cannot be told from the file itself."""

from collections.abc import Collection, Sequence
from typing import cast, get_args

from msgspec import Struct

from engine.errors import Refusal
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
                f"An option can be given {_MOST_OF_EACH} times, "
                f"with up to {_MOST_CHARACTERS} characters each time."
            )
    check_meanings("The date order", [date_order] if date_order else [], get_args(DateOrder))
    check_meanings("The mark", [decimal_mark] if decimal_mark else [], get_args(DecimalMark))
    for each in (*column, *status, *row):
        if "=" not in each:
            raise Refusal(
                f"{each!r} lacks its =. Write --column price=HEADING, --status VALUE=MEANING "
                "or --row 7=MEANING."
            )
    return Choices(
        columns={name: meaning for meaning, name in (each.split("=", 1) for each in column)},
        statuses=dict(each.rsplit("=", 1) for each in status),
        rows=dict(each.rsplit("=", 1) for each in row),
        sheets=list(sheet),
        date_order=cast(DateOrder | None, date_order),
        decimal_mark=cast(DecimalMark | None, decimal_mark),
        lost_zeros=lost_zeros,
    )


def check_meanings(what: str, given: Collection[str], known: Collection[str]) -> None:
    for meaning in given:
        if meaning not in known:
            raise Refusal(
                f"{what} cannot be {meaning[:40]!r}. There is: {', '.join(known) or 'none'}."
            )
