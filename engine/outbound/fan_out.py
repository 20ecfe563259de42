"""A push's life: queued for each subscriber when its time comes, and closed when none is left.

Queueing is done in SQL, a chunk of subscriptions at a time, so sending starts at once and a huge
push needs no memory. The push's `fan_out_after` is the last subscription queued, and is null once
all have been. A unique index keeps any subscriber from being queued twice for one push.
"""

from asyncpg import Record

from engine.catalogue import routing
from engine.catalogue.model import Catalogue
from engine.core import Core, Topic
from engine.database.states import IN_QUEUE_OF_PUSH, SENDING
from engine.sms.content import from_json

_CHUNK = 2000

# Of the pushes that are due and not yet fully queued, the one that has got least far.
_NEXT_DUE = """
    SELECT id, channel, send_at, expires_at, fan_out_after, price_cents, text, extras FROM pushes
    WHERE state IN ('scheduled', 'sending') AND send_at <= $1 AND expires_at > $1
        AND fan_out_after IS NOT NULL
    ORDER BY fan_out_after, send_at, id LIMIT 1 FOR NO KEY UPDATE SKIP LOCKED
"""

# Queues the push $1 for the next chunk of its channel's subscribers, and moves its bookmark. A free
# push takes the route ($8) of the first prefix ($7) that a number begins with. Consent is looked at
# again when each row is claimed, so a STOP that races with this is safe.
_QUEUE = f"""
    WITH audience AS (
        SELECT id, subscriber_id, started_at FROM subscriptions
        WHERE channel = $2 AND state <> 'ended' AND id > $5 ORDER BY id LIMIT {_CHUNK}
    ), queued AS (
        INSERT INTO messages (
            kind, state, push_id, subscription_id, subscriber_id, created_at, due_at, expires_at,
            route)
        SELECT 'push', 'queued', $1, id, subscriber_id, $6, $3, $4,
            CASE cardinality($7::text[]) WHEN 0 THEN '' ELSE coalesce((
                SELECT ($8::text[])[min(rank)] FROM unnest($7) WITH ORDINALITY AS p (prefix, rank)
                JOIN subscribers s ON s.id = subscriber_id AND starts_with(s.msisdn, prefix)
            ), '') END
        FROM audience
        WHERE started_at <= $3
        ON CONFLICT (push_id, subscriber_id) WHERE push_id IS NOT NULL DO NOTHING
    )
    UPDATE pushes SET state = 'sending',
        fan_out_after = (SELECT max(id) FROM audience HAVING count(*) = {_CHUNK})
    WHERE id = $1
"""

# Closes the pushes that have nothing left to queue or send, and those whose time has run out. One
# that `turns` has just added to stays open: this statement may not see its new messages.
_CLOSE = f"""
    UPDATE pushes SET state = CASE WHEN unfinished THEN 'expired' ELSE 'done' END
    FROM (
        SELECT id, fan_out_after IS NOT NULL OR has_queue AS unfinished FROM pushes p, LATERAL (
            SELECT count(*) > 0 AS has_queue FROM (
                SELECT FROM messages WHERE {IN_QUEUE_OF_PUSH.format("p.id")}
                ORDER BY route, due_at LIMIT 1) AS head) AS queue
        WHERE state IN ('scheduled', 'sending', 'paused') AND send_at <= $1
            AND coalesce(added_at + interval '1 minute' <= $1, true)
            AND (expires_at <= $1 OR (fan_out_after IS NULL AND NOT has_queue AND NOT EXISTS (
                SELECT FROM messages WHERE {SENDING} AND push_id + 0 = p.id)))
        FOR NO KEY UPDATE OF p SKIP LOCKED
    ) AS closing
    WHERE pushes.id = closing.id
"""


async def fan_out(core: Core) -> bool:
    """One chunk of the push that has got least far, so a small one need not wait for a huge."""
    async with core.transaction() as tx:
        push = await tx.sql.fetchrow(_NEXT_DUE, tx.now)
        if push:
            routes = _routes_by_prefix(tx.catalogue, push)
            await tx.sql.execute(
                _QUEUE,
                *(push["id"], push["channel"], push["send_at"], push["expires_at"]),
                *(push["fan_out_after"], tx.now, list(routes), list(routes.values())),
            )
            await tx.notify(Topic.OUTBOX)
    return push is not None


def _routes_by_prefix(catalogue: Catalogue, push: Record) -> dict[str, str]:
    """A paid push has none: only its channel's own gateway can charge for it."""
    channel = catalogue.channels.get(push["channel"])
    if channel is None or push["price_cents"]:
        return {}
    sender = channel.sender or channel.shortcode
    return routing.by_prefix(catalogue, sender, push["text"], from_json(push["extras"]))


async def close_pushes(core: Core) -> bool:
    async with core.transaction() as tx:
        await tx.sql.execute(_CLOSE, tx.now)
    return False
