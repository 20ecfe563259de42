"""Asking a gateway to stop messages that it still has. Only those that carry no charge can.

A STOP or a cancelled push only notes the wish, in its own transaction. The node in charge of the
gateway then carries it out, with no transaction open during the call.
"""

from collections.abc import Sequence
from datetime import timedelta

from asyncpg import Record

from engine.core import Core, Transaction
from engine.gateways.adapter import Sent
from engine.gateways.client import Client
from engine.gateways.receipts import RECALLED
from engine.records import subscribers

_CHUNK = 100  # messages; with ten parts each, as many ids as Telia takes at once
_LOOK_AGAIN = timedelta(seconds=5)
_OPEN = "state IN ('sending', 'sent')"

# Notes the wish for the open messages that `{which}` picks, on the gateways that can recall.
_WANT = f"""
    INSERT INTO recalls SELECT id, gateway, $1 FROM messages
    WHERE gateway = ANY($2) AND {_OPEN} AND {{which}} ON CONFLICT DO NOTHING
"""

# The wishes that are due, with their messages' ids at the gateway. Each is put off until $3, to be
# tried again if this try fails.
_TAKE = f"""
    UPDATE recalls r SET due_at = $3 FROM messages m JOIN subscribers s ON s.id = m.subscriber_id
    WHERE m.id = r.message_id AND r.message_id = ANY(ARRAY(
        SELECT message_id FROM recalls WHERE gateway = $1 AND due_at <= $2
        ORDER BY due_at LIMIT {_CHUNK}))
    RETURNING m.id, m.subscriber_id, m.state, s.msisdn, m.sender, ARRAY(
        SELECT coalesce(spelling, gateway_id) FROM message_parts WHERE message_id = m.id) AS ids
"""

# Marks messages as recalled. The report on the recall may have come before its answer.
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
    async with core.transaction() as tx:
        wishes = await tx.sql.fetch(_TAKE, gateway, tx.now, tx.now + _LOOK_AGAIN)
    if not wishes:
        return False
    parts = [
        Sent(part_id, wish["msisdn"], wish["sender"])
        for wish in wishes
        if _can_be_asked(wish)
        for part_id in wish["ids"]
    ]
    stopped_ids = await client.recall(parts) if parts else set()
    if stopped_ids is None:
        return False
    async with core.transaction() as tx:
        await _record(tx, wishes, stopped_ids)
    return len(wishes) == _CHUNK


def _can_be_asked(wish: Record) -> bool:
    return wish["state"] == "sent" and wish["msisdn"] is not None


async def _record(tx: Transaction, wishes: list[Record], stopped_ids: set[str]) -> None:
    """A message whose own call is still under way has no ids yet, so its wish stays."""
    await subscribers.lock(tx, [wish["subscriber_id"] for wish in wishes])
    recalled = [w["id"] for w in wishes if _can_be_asked(w) and stopped_ids.intersection(w["ids"])]
    await tx.sql.execute(_RECALLED, recalled, tx.now)
    done = [wish["id"] for wish in wishes if wish["state"] != "sending"]
    await tx.sql.execute("DELETE FROM recalls WHERE message_id = ANY($1)", done)
