"""Asking a gateway to stop messages that it still has. Only those that carry no charge can."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta

from engine.core import Core, Transaction
from engine.gateways.adapter import Sent
from engine.gateways.client import Client
from engine.gateways.receipts import RECALLED
from engine.records import subscribers

_BITE = 100  # messages; with ten parts each, as many ids as Telia takes at once
_LOOK_AGAIN = timedelta(seconds=5)
_OPEN = "state IN ('sending', 'sent')"

_WANT = f"""
    INSERT INTO recalls SELECT id, gateway, $1 FROM messages
    WHERE gateway = ANY($2) AND {_OPEN} AND {{which}} ON CONFLICT DO NOTHING
"""

_TAKE = f"""
    UPDATE recalls r SET due_at = $3 FROM messages m JOIN subscribers s ON s.id = m.subscriber_id
    WHERE m.id = r.message_id AND r.message_id = ANY(ARRAY(
        SELECT message_id FROM recalls WHERE gateway = $1 AND due_at <= $2
        ORDER BY due_at LIMIT {_BITE}))
    RETURNING m.id, m.subscriber_id, m.state, s.msisdn, m.sender, ARRAY(
        SELECT coalesce(spelling, gateway_id) FROM message_parts WHERE message_id = m.id) AS ids
"""

# The report on the recall may have come before its answer.
_RECALLED = f"""
    UPDATE messages SET state = 'cancelled', reason = '{RECALLED}', settled_at = $2
    WHERE id = ANY($1) AND (state = 'sent' OR (state = 'failed' AND reason = '{RECALLED}'))
"""


async def of_push(tx: Transaction, push_id: int) -> bool:
    """Whether there is anything to recall."""
    return await _want(tx, "push_id = $3", push_id)


async def of_subscriptions(
    tx: Transaction, subscriber_ids: Sequence[int], ids: Sequence[int]
) -> None:
    await _want(tx, "subscriber_id = ANY($3) AND subscription_id = ANY($4)", subscriber_ids, ids)


async def _want(tx: Transaction, which: str, *arguments: object) -> bool:
    able = [name for name, each in tx.catalogue.gateways.items() if each.traits.can_recall]
    query = _WANT.format(which=which)
    return bool(able) and await tx.sql.execute(query, tx.now, able, *arguments) != "INSERT 0 0"


async def carry_out(core: Core, gateway: str, client: Client) -> bool:
    """One whose call is still under way has no ids yet, and is looked at again."""
    async with core.transaction() as tx:
        rows = await tx.sql.fetch(_TAKE, gateway, tx.now, tx.now + _LOOK_AGAIN)
    if not rows:
        return False
    parts: defaultdict[int, list[Sent]] = defaultdict(list)
    for row in rows:
        for part_id in row["ids"] if row["state"] == "sent" and row["msisdn"] else ():
            parts[row["id"]].append(Sent(part_id, row["msisdn"], row["sender"]))
    stopped = await client.recall([p for each in parts.values() for p in each]) if parts else set()
    if stopped is None:
        return False
    async with core.transaction() as tx:
        await subscribers.lock(tx, [row["subscriber_id"] for row in rows])
        recalled = [i for i, its in parts.items() if any(part.id in stopped for part in its)]
        await tx.sql.execute(_RECALLED, recalled, tx.now)
        done = [row["id"] for row in rows if row["state"] != "sending"]
        await tx.sql.execute("DELETE FROM recalls WHERE message_id = ANY($1)", done)
    return len(rows) == _BITE
