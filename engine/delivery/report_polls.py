"""When to ask for the reports that a gateway gives only by id.

Each part that such a gateway accepts gets a row, which says when to ask next. It is asked about
less and less often, until its report is final or the message can no longer be delivered.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta

from msgspec import Struct

from engine.core import Transaction
from engine.database.pool import execute_for
from engine.gateways.settings import Gateway

_FIRST_WAIT, _LONGEST_WAIT = timedelta(seconds=5), timedelta(hours=1)
_LAST_LOOK_AFTER = timedelta(minutes=10)

# Starts asking about every part of these messages.
_BEGIN = """
    INSERT INTO report_polls SELECT message_id, part, gateway, $2, $3 FROM message_parts
    WHERE message_id = ANY($1) ON CONFLICT DO NOTHING
"""

# The parts that it is time to ask this gateway about.
_DUE = """
    SELECT q.message_id, q.part, p.gateway_id, q.sent_at FROM report_polls q
    JOIN message_parts p USING (message_id, part)
    WHERE q.gateway = $1 AND q.due_at <= $2 ORDER BY q.due_at LIMIT $3
"""

# Sets when to ask again. It stops asking about a part that has no next time, has a final report, or
# belongs to an erased number.
_PUT_OFF = """
    WITH asked AS (
        SELECT *, due_at IS NULL OR starts_with(gateway_id, 'erased-') OR EXISTS (
            SELECT FROM delivery_reports r WHERE r.message_id = a.message_id
                AND r.gateway_id = a.gateway_id AND r.status <> 'pending') AS is_over
        FROM unnest($1::bigint[], $2::smallint[], $3::text[], $4::timestamptz[])
            AS a (message_id, part, gateway_id, due_at)
    ), over AS (
        DELETE FROM report_polls q USING asked a
        WHERE a.is_over AND (q.message_id, q.part) = (a.message_id, a.part)
    )
    UPDATE report_polls q SET due_at = a.due_at FROM asked a
    WHERE NOT a.is_over AND (q.message_id, q.part) = (a.message_id, a.part)
"""


class Poll(Struct, frozen=True):
    message_id: int
    part: int
    gateway_id: str
    sent_at: datetime


async def begin(tx: Transaction, message_ids: Sequence[int]) -> None:
    await tx.sql.execute(_BEGIN, message_ids, tx.now, tx.now + _FIRST_WAIT)


async def due(tx: Transaction, gateway: str, most: int) -> list[Poll]:
    return [Poll(*row) for row in await tx.sql.fetch(_DUE, gateway, tx.now, most)]


async def put_off(tx: Transaction, asked: Sequence[Poll], gateway: Gateway) -> None:
    """Each wait is as long as all before it. The last look is after the validity has ended."""
    rows = []
    for poll in asked:
        last_at = poll.sent_at + timedelta(minutes=gateway.validity_minutes) + _LAST_LOOK_AFTER
        wait = min(max(tx.now - poll.sent_at, _FIRST_WAIT), _LONGEST_WAIT)
        due_at = min(tx.now + wait, last_at) if tx.now < last_at else None
        rows.append((poll.message_id, poll.part, poll.gateway_id, due_at))
    await execute_for(tx.sql, _PUT_OFF, rows)
