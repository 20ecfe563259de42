"""Settling from a whole column how its days and amounts are written.

`11/3/2026` and `1,300` can each be read in two ways, but `11/19/2026` or `2,50` in the same column
shows which is meant. A column that shows both ways settles nothing. One that shows neither follows
the table's other columns of figures, if those agree.
"""

from collections.abc import Collection, Iterable
from typing import TypeVar

from msgspec import Struct

from engine.files.cells import DateOrder, DecimalMark, mark_shown_by, order_shown_by
from engine.files.choices import Choices
from engine.files.tables import Row

_Style = TypeVar("_Style")


class Styles(Struct, frozen=True):
    date_order: DateOrder | None
    marks: dict[int, DecimalMark | None]  # by column


def settle(
    rows: Iterable[Row], day_column: int | None, figure_columns: Collection[int], choices: Choices
) -> Styles:
    orders: set[DateOrder | None] = set()
    marks: dict[int, set[DecimalMark | None]] = {column: set() for column in figure_columns}
    for row in rows if figure_columns or day_column is not None else ():
        if isinstance(day := row.cell(day_column), str):
            orders.add(order_shown_by(day))
        for column, shown in marks.items():
            if isinstance(figure := row.cell(column), str):
                shown.add(mark_shown_by(figure))
    everywhere = {mark for shown in marks.values() for mark in shown}
    return Styles(
        choices.date_order or _the_only(orders),
        {
            column: choices.decimal_mark or _the_only(shown if any(shown) else everywhere)
            for column, shown in marks.items()
        },
    )


def _the_only(shown: set[_Style | None]) -> _Style | None:
    styles = shown - {None}
    return styles.pop() if len(styles) == 1 else None
