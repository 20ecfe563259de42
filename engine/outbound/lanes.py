"""The outbox's lanes. Each is a queue of its own, in the order in which its messages fall due.

Each open push has a lane for each route that its messages take, and all other messages have a
lane for each route. A route is the list of gateways that may carry a message, the best first.
Since a lane belongs to a route and not to a gateway, failing over moves no rows: the next gateway
simply starts to serve the lane.
"""

from datetime import UTC, datetime
from typing import NamedTuple

from asyncpg import Record
from msgspec import Struct

from engine.catalogue.model import Catalogue
from engine.catalogue.routing import gateways_on
from engine.core import Transaction
from engine.database.states import IN_QUEUE_OF_PUSH
from engine.outbound.pauses import Pause

_OTHERS = "state = 'queued' AND kind <> 'push'"
_FIRST = "LATERAL (SELECT route, due_at FROM messages WHERE {} ORDER BY route, due_at LIMIT 1) head"

# The lanes whose first message is due. It steps through the index from the head of one lane to the
# head of the next, without reading the messages between.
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
    SELECT NULL AS push_id, NULL AS channel, route FROM others WHERE due_at <= $1
    UNION ALL SELECT id, channel, route FROM pushed WHERE due_at <= $1
    ORDER BY push_id NULLS FIRST, route
"""

# Locks a lane's first messages and their subscribers. It skips a subscriber who is locked, and
# never waits: whoever holds the lock may be about to cancel this very message.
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

# The place of one of a lane's last messages: one that has not been refused, or else the one that
# was refused longest ago. Among equals it is the newest or, with $3, any.
_UNTRIED = """
    SELECT due_at, id FROM (
        SELECT due_at, id, refused_at FROM messages m
        WHERE {lane} AND route = $1 AND due_at <= $2 AND expires_at > $2
        ORDER BY due_at DESC, id DESC LIMIT 10000) last
    ORDER BY refused_at NULLS FIRST, CASE WHEN $3 THEN random() END, id DESC LIMIT 1
"""
_UNTRIED_PUSHED = _UNTRIED.format(lane=IN_QUEUE_OF_PUSH.format("$4"))
_UNTRIED_OTHER = _UNTRIED.format(lane=_OTHERS)

Queued = Record  # a message in the outbox, with the columns of `_TAKE`


class Place(NamedTuple):
    due_at: datetime
    message_id: int


class Lane(Struct):
    push_id: int | None  # None: replies, notices and free messages
    channel: str | None
    route: str  # empty: by the channel's own gateway
    # Where its head was last seen. Behind that, the index is full of what has been sent.
    head: Place = Place(datetime(1970, 1, 1, tzinfo=UTC), 0)

    def is_for(self, gateway: str, tx: Transaction, paused: list[Pause]) -> bool:
        """A gateway's turn comes when all before it on the route are out."""
        if self.channel is not None:
            channel = tx.catalogue.channels.get(self.channel)
            if channel is None:
                return False  # it has been removed
            if not self.route:
                return tx.catalogue.gateway_of(channel) == gateway
        for name in gateways_on(self.route):
            if name == gateway:
                return True
            if not _is_out(name, tx.catalogue, paused, tx.now):
                break
        return False


def _is_out(name: str, catalogue: Catalogue, paused: list[Pause], now: datetime) -> bool:
    """Whether it cannot carry free messages now. When a probe is due, it counts as back."""
    gateway = catalogue.gateways.get(name)
    if gateway is None or gateway.free_service is None:
        return True
    services = None, gateway.free_service
    return any(p.gateway == name and p.service in services and p.probe_at > now for p in paused)


async def with_messages_due(tx: Transaction) -> list[Lane]:
    return [Lane(*row) for row in await tx.sql.fetch(_LANES, tx.now)]


async def take(tx: Transaction, lane: Lane, most: int) -> list[Queued]:
    """Locks them and their subscribers."""
    arguments = lane.route, *lane.head, tx.now, most
    if lane.push_id:
        rows = await tx.sql.fetch(_TAKE_PUSHED, *arguments, lane.push_id)
    else:
        rows = await tx.sql.fetch(_TAKE_OTHERS, *arguments)
    if rows:
        lane.head = Place(rows[0]["due_at"], rows[0]["id"])
    return rows


async def place_of_untried(tx: Transaction, lane: Lane, *, at_random: bool) -> Place | None:
    """Finds the message that is least likely to be refused. None if nothing is due."""
    if lane.push_id:
        row = await tx.sql.fetchrow(_UNTRIED_PUSHED, lane.route, tx.now, at_random, lane.push_id)
    else:
        row = await tx.sql.fetchrow(_UNTRIED_OTHER, lane.route, tx.now, at_random)
    return Place(*row) if row else None
