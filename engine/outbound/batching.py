"""Dealing queued messages into calls, as far as the room and the rate go."""

from asyncpg import Record
from msgspec import Struct

from engine.gateways.adapter import Call
from engine.gateways.settings import Gateway
from engine.outbound.pace import Allowance
from engine.sms.segments import part_count

Batch = tuple[Call, list[Record]]  # a call, all but its recipients, and the rows that are for it


class Room(Struct, frozen=True):
    calls: int
    recipients: int  # in each
    messages: int  # in all


class Deal(Struct):
    """What is in neither list stays in the queue."""

    batches: list[Batch] = []
    refused: list[tuple[int, str]] = []  # a message, and why the gateway cannot carry it
    parts: int = 0


def deal(
    wanted: list[Batch], gateway: Gateway, room: Room, allowance: Allowance | None, kept_back: int
) -> Deal:
    dealt = Deal()
    for call, rows in wanted:
        fault = gateway.fault_in(call.sender, call.text, call.extras)
        if call.price_cents and not gateway.traits.can_charge:
            fault = "It cannot charge."
        parts, numbers = part_count(call.text, call.extras), set[str]()
        for row in rows:
            if fault or not gateway.can_address(row["msisdn"]):
                dealt.refused.append((row["id"], fault or "number_refused"))
                continue
            if allowance and not allowance.fits(dealt.parts + parts, not dealt.parts, kept_back):
                break
            # Outcomes come back by number, so a number is in a call only once.
            if len(numbers) in (0, room.recipients) or row["msisdn"] in numbers:
                if len(dealt.batches) == room.calls:
                    break
                dealt.batches.append((call, []))
                numbers.clear()
            dealt.batches[-1][1].append(row)
            numbers.add(row["msisdn"])
            dealt.parts += parts
    return dealt
