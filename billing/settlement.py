"""Matching a gateway's statement with our charges."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from datetime import date, timedelta
from enum import StrEnum

from msgspec import Struct
from msgspec.structs import replace


class Verdict(StrEnum):
    AGREED = "agreed"
    ONLY_OURS = "only_ours"
    ONLY_THEIRS = "only_theirs"
    AMOUNT_DIFFERS = "amount_differs"


class Line(Struct, frozen=True):
    row: int
    day: date | None
    msisdn: str | None
    gateway_id: str | None
    price_cents: int
    count: int
    amount_cents: int
    subscriber_id: int | None = None


class BookedCharge(Struct, frozen=True):
    id: int
    day: date
    subscriber_id: int
    msisdn: str | None
    gateway_id: str | None
    price_cents: int
    is_billed: bool  # refunded ones too: the gateway did bill them
    state: str


Charge = BookedCharge  # its released name; this package cannot use the engine's table of those


class Pair(Struct, frozen=True):
    line: Line | None
    charge: BookedCharge | None

    @property
    def ours_cents(self) -> int:
        return self.charge.price_cents if self.charge and self.charge.is_billed else 0

    @property
    def theirs_cents(self) -> int:
        return self.line.amount_cents if self.line else 0


class Tariff(Struct, frozen=True):
    price_cents: int
    ours_count: int
    theirs_count: int
    ours_cents: int
    theirs_cents: int


def verdict(compared: Pair | Tariff) -> Verdict:
    if compared.ours_cents == compared.theirs_cents:
        return Verdict.AGREED
    if not compared.theirs_cents:
        return Verdict.ONLY_OURS
    return Verdict.AMOUNT_DIFFERS if compared.ours_cents else Verdict.ONLY_THEIRS


_Key = Callable[[BookedCharge], Hashable]
_Probe = Callable[[Line], Hashable]


def _rounds() -> Iterator[tuple[_Key, _Probe, bool]]:
    """Surest first. A day's leeway allows for another time zone, or a delivery after midnight."""
    yield (
        (lambda c: (c.gateway_id, c.subscriber_id)),
        (lambda x: (x.gateway_id, x.subscriber_id)),
        True,
    )
    yield (lambda c: (c.gateway_id,)), (lambda x: (x.gateway_id,)), True
    for is_billed in (True, False):
        for days in (0, -1, 1):

            def on_day(
                line: Line, shift: timedelta = timedelta(days), billed: bool = is_billed
            ) -> Hashable:
                return line.subscriber_id, line.day and line.day + shift, line.amount_cents, billed

            yield (lambda c: (c.subscriber_id, c.day, c.price_cents, c.is_billed)), on_day, False
    yield (
        (lambda c: (c.subscriber_id, c.day, c.is_billed)),
        (lambda x: (x.subscriber_id, x.day, True)),
        False,
    )


def match(
    lines: Sequence[Line], charges: Sequence[BookedCharge], first: date, last: date
) -> list[Pair]:
    """Charges outside the period may answer a line, but are not missed if none names them."""
    pairs, left, free = [], list(_one_by_one(lines)), {charge.id: charge for charge in charges}
    for key, probe, is_by_id in _rounds():
        index: defaultdict[Hashable, deque[BookedCharge]] = defaultdict(deque)
        for charge in sorted(free.values(), key=lambda c: not c.is_billed) if left else ():
            if charge.gateway_id or not is_by_id:
                index[key(charge)].append(charge)
        unmatched = []
        for line in left:
            # Two ids that differ are two messages, however alike.
            candidates = index.get(probe(line), ())
            fits = (c for c in candidates if is_by_id or not (c.gateway_id and line.gateway_id))
            if found := next(fits, None):
                index[probe(line)].remove(found)
                pairs.append(Pair(line, free.pop(found.id)))
            else:
                unmatched.append(line)
        left = unmatched
    pairs += [Pair(line, None) for line in left]
    return pairs + [Pair(None, each) for each in free.values() if first <= each.day <= last]


def _one_by_one(lines: Sequence[Line]) -> Iterator[Line]:
    """Splits a line that counts several messages to one number, since each has its own charge."""
    for line in lines:
        if line.count > 1 and not line.gateway_id:
            yield from [replace(line, count=1, amount_cents=line.price_cents)] * line.count
        else:
            yield line


def by_tariff(lines: Sequence[Line], ours: dict[int, int]) -> list[Tariff]:
    """`ours` is how many were billed at each price."""
    counts: Counter[int] = Counter()
    amounts: Counter[int] = Counter()
    for line in lines:
        counts[line.price_cents] += line.count
        amounts[line.price_cents] += line.amount_cents
    return [
        Tariff(price, ours.get(price, 0), counts[price], ours.get(price, 0) * price, amounts[price])
        for price in sorted({*ours, *counts})
    ]
