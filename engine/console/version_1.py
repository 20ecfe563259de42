"""What version 1 offered for drawing its pages. Today's pages use `charts` and `names`."""

from collections.abc import Sequence

from msgspec import Struct


class Bar(Struct, frozen=True):
    label: str
    value: float | None
    x: float  # these three are percentages of the chart
    width: float
    height: float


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


def words(name: object) -> str:
    return str(name).replace("_", " ")
