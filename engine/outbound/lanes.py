"""The outbox's lanes: one for each route of each open push, and one for each route besides."""

from datetime import UTC, datetime

from asyncpg import Record
from msgspec import Struct

from engine.catalogue.model import Catalogue
from engine.catalogue.routing import gateways_on
from engine.core import Transaction
from engine.database.states import IN_QUEUE_OF_PUSH
from engine.outbound.pauses import Pause

_OTHERS = "state = 'queued' AND kind <> 'push'"
_FIRST = "LATERAL (SELECT route, due_at FROM messages WHERE {} ORDER BY route, due_at LIMIT 1) head"

# From the head of one lane to the head of the next, without reading what lies between.
_LANES = f"""
    WITH RECURSIVE pushed AS (
        SELECT p.id, p.channel, head.*
        FROM pushes p, {_FIRST.format(IN_QUEUE_OF_PUSH.format("p.id"))}
        WHERE p.state = 'sending' AND p.send_at <= $1 AND p.expires_at > $1
        UNION ALL
        SELECT l.id, l.channel, head.*
        FROM pushed l, {_FIRST.format(IN_QUEUE_OF_PUSH.format("l.id") + " AND route > l.route")}
    ), others AS (
        SELECT head.* FROM {_FIRST.format(_OTHERS)}
        UNION ALL
        SELECT head.* FROM others l, {_FIRST.format(_OTHERS + " AND route > l.route")}
    )
    SELECT NULL, NULL, route FROM others WHERE due_at <= $1
    UNION ALL SELECT id, channel, route FROM pushed WHERE due_at <= $1
    ORDER BY 1 NULLS FIRST, 3
"""

# Never waits for a subscriber: whoever holds one may be about to cancel this very message.
_TAKE = """
    SELECT m.id, m.subscriber_id, s.msisdn, m.expires_at, m.subscription_id, m.sender, m.text,
           m.extras, m.deliver_at, m.due_at, m.revision IS NOT NULL AS was_claimed
    FROM messages m JOIN subscribers s ON s.id = m.subscriber_id
    WHERE {lane} AND route = $1 AND (m.due_at, m.id) >= ($2, $3) AND m.due_at <= $4
        AND m.expires_at > $4
    ORDER BY m.due_at, m.id LIMIT $5 FOR NO KEY UPDATE OF m, s SKIP LOCKED
"""
_TAKE_PUSHED = _TAKE.format(lane=IN_QUEUE_OF_PUSH.format("$6"))
_TAKE_OTHERS = _TAKE.format(lane=_OTHERS)


class Lane(Struct):
    push_id: int | None
    channel: str | None
    route: str  # empty: by the channel's own gateway
    # Where its head was last seen. Behind that, the index is full of what has been sent.
    head: tuple[datetime, int] = (datetime(1970, 1, 1, tzinfo=UTC), 0)

    def is_for(self, gateway: str, tx: Transaction, paused: list[Pause]) -> bool:
        """A gateway's turn comes when all before it on the route are out."""
        if self.channel is not None and self.channel not in tx.catalogue.channels:
            return False
        if not self.route:
            return tx.catalogue.gateway_of(tx.catalogue.channels[self.channel or ""]) == gateway
        for name in gateways_on(self.route):
            if name == gateway:
                return True
            if not _is_out(name, tx.catalogue, paused, tx.now):
                break
        return False


def _is_out(name: str, catalogue: Catalogue, paused: list[Pause], now: datetime) -> bool:
    """When a probe is due, it gets the next message again."""
    gateway = catalogue.gateways.get(name)
    if gateway is None or gateway.free_service is None:
        return True
    services = None, gateway.free_service
    return any(p.gateway == name and p.service in services and p.probe_at > now for p in paused)


async def with_messages_due(tx: Transaction) -> list[Lane]:
    return [Lane(*row) for row in await tx.sql.fetch(_LANES, tx.now)]


async def take(tx: Transaction, lane: Lane, most: int) -> list[Record]:
    """Locks them and their subscribers."""
    query, more = (_TAKE_PUSHED, [lane.push_id]) if lane.push_id else (_TAKE_OTHERS, [])
    rows = await tx.sql.fetch(query, lane.route, *lane.head, tx.now, most, *more)
    if rows:
        lane.head = rows[0]["due_at"], rows[0]["id"]
    return rows
