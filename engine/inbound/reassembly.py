"""Long incoming messages: each part is committed as it comes, and the whole is decided once."""

import hmac
from datetime import timedelta
from itertools import groupby

from engine.core import Core
from engine.gateways.adapter import Incoming, Part
from engine.inbound import hidden_stops
from engine.inbound.arrivals import Arrivals
from engine.sms.numbers import NumberForm
from engine.sms.segments import decode

_PATIENCE = timedelta(minutes=10)
_CRASH = timedelta(seconds=30)  # by then, whoever took the last part has decided it or died
_BITE = 100
_ONE_MESSAGE = "gateway, msisdn, shortcode, reference, total"

# Without an id or a time, the same bytes are a repeat only for so long: references come round.
_STORE = f"""
    WITH unseen AS (
        INSERT INTO seen_parts VALUES ($13, $14)
        ON CONFLICT (key) DO UPDATE SET until = $14 WHERE seen_parts.until <= $12 RETURNING 1
    )
    INSERT INTO incoming_parts (
        {_ONE_MESSAGE}, number, alphabet, data, gateway_id, raw, sent_at, received_at)
    SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12 FROM unseen
"""

_PARTS = f"""
    SELECT DISTINCT ON (number) * FROM incoming_parts
    WHERE ({_ONE_MESSAGE}) = ($1, $2, $3, $4, $5) ORDER BY number, id
"""

# After an outage, the missing parts get their time again.
_OVERDUE = f"""
    SELECT {_ONE_MESSAGE} FROM incoming_parts GROUP BY {_ONE_MESSAGE}
    HAVING (count(DISTINCT number) = total AND max(received_at) <= $2) OR (
        min(received_at) <= $1
        AND NOT EXISTS (SELECT FROM presence WHERE returned_at > $1 OR seen_at < $2))
    LIMIT {_BITE}
"""


async def take(core: Core, arrivals: Arrivals, gateway: str, part: Part) -> None:
    message, place = part.message, part.place
    which = gateway, message.msisdn, message.shortcode, place.reference, place.total
    identity = repr((which, place.number, part.data, message.gateway_id, message.sent_at))
    key = hmac.digest(core.derived_key("parts"), identity.encode(), "sha256")
    memory = timedelta(days=400) if message.gateway_id or message.sent_at else _PATIENCE
    async with core.transaction(for_callbacks=True) as tx:
        await tx.sql.execute(
            _STORE,
            *(*which, place.number, part.alphabet, part.data, message.gateway_id, message.raw),
            *(message.sent_at, tx.now, key, tx.now + memory),
        )
    await _assemble(core, arrivals, which)


async def assemble_overdue(core: Core, arrivals: Arrivals) -> bool:
    async with core.transaction() as tx:
        overdue = await tx.sql.fetch(_OVERDUE, tx.now - _PATIENCE, tx.now - _CRASH)
    for which in overdue:
        await _assemble(core, arrivals, tuple(which), as_it_is=True)
    return len(overdue) == _BITE


async def _assemble(
    core: Core, arrivals: Arrivals, which: tuple[object, ...], *, as_it_is: bool = False
) -> None:
    """Doing it twice does no harm: the second time, the message is a retry."""
    async with core.transaction(for_callbacks=True) as tx:
        parts = await tx.sql.fetch(_PARTS, *which)
    if not parts:
        return
    first, is_whole = parts[0], len(parts) == parts[0]["total"]
    if not (is_whole or as_it_is):
        return
    runs = groupby(parts, key=lambda part: part["alphabet"])
    message = Incoming(
        gateway_id=first["gateway_id"],
        msisdn=first["msisdn"],
        shortcode=first["shortcode"],
        text="".join(decode(b"".join(p["data"] for p in run), each) for each, run in runs),
        mobile_operator=None,
        sent_at=first["sent_at"] or first["received_at"],
        raw=b"\n".join(part["raw"] for part in parts),
        is_incomplete=not is_whole,
        number_form=NumberForm.INTERNATIONAL,
        undecoded=tuple(part["data"] for part in parts if part["alphabet"] != "binary"),
    )
    await arrivals.message(first["gateway"], hidden_stops.uncovered(core.revision, message))
    async with core.transaction(for_callbacks=True) as tx:
        ids = [part["id"] for part in parts]
        await tx.sql.execute("DELETE FROM incoming_parts WHERE id = ANY($1)", ids)
