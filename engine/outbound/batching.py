"""Grouping queued messages into calls, as far as the capacity and the rate limit go."""

from typing import NamedTuple

from msgspec import Struct

from engine.errors import flat_phrase
from engine.gateways.adapter import Call
from engine.gateways.settings import Gateway
from engine.outbound.clearance import Dropped
from engine.outbound.lanes import Queued
from engine.outbound.pace import Allowance


class Batch(NamedTuple):
    call: Call  # all but its recipients
    rows: list[Queued]  # the messages that it is to carry


class Capacity(Struct, frozen=True):
    """How much more the gateway's connections can take."""

    calls: int
    recipients: int  # in each
    messages: int  # in all


class Batched(Struct):
    """What is in neither list stays in the queue."""

    batches: list[Batch] = []  # each fits in one call
    refused: list[Dropped] = []  # the gateway cannot carry these
    parts: int = 0  # how many SMS the batches come to


def make_batches(
    wanted: list[Batch],
    gateway: Gateway,
    capacity: Capacity,
    allowance: Allowance | None,
    kept_back: int,
) -> Batched:
    """`wanted` may be of any size. `kept_back` parts of the allowance are left unused."""
    batched = Batched()
    for call, rows in wanted:
        fault, parts = _fault_in(call, gateway), gateway.part_count(call.text, call.extras)
        numbers: set[str] = set()  # those in the batch that is being filled
        for row in rows:
            if fault or not gateway.can_address(row["msisdn"]):
                batched.refused.append(Dropped(row["id"], fault or "number_refused"))
                continue
            is_first = not batched.parts
            if allowance and not allowance.fits(batched.parts + parts, is_first, kept_back):
                break
            # Outcomes come back by number, so a number is in a call only once.
            if not numbers or len(numbers) == capacity.recipients or row["msisdn"] in numbers:
                if len(batched.batches) == capacity.calls:
                    break
                batched.batches.append(Batch(call, []))
                numbers.clear()
            batched.batches[-1].rows.append(row)
            numbers.add(row["msisdn"])
            batched.parts += parts
    return batched


def _fault_in(call: Call, gateway: Gateway) -> str | None:
    if call.price_cents and not gateway.traits.can_charge:
        return flat_phrase("It cannot charge.")
    return gateway.fault_in(call.sender, call.text, call.extras)
