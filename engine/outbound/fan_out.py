"""A push's life: queued for each subscriber when its time comes, and closed when none is left."""

from engine.catalogue import routing
from engine.core import Core, Topic
from engine.database.states import IN_QUEUE_OF_PUSH, SENDING
from engine.sms.content import from_json

_CHUNK = 2000

_NEXT_DUE = """
    SELECT id, channel, send_at, expires_at, fan_out_after, price_cents, text, extras FROM pushes
    WHERE state IN ('scheduled', 'sending') AND send_at <= $1 AND expires_at > $1
        AND fan_out_after IS NOT NULL
    ORDER BY fan_out_after, send_at, id LIMIT 1 FOR NO KEY UPDATE SKIP LOCKED
"""

# Consent is looked at again when each row is claimed, so a STOP that races with this is safe.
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

_CLOSE = f"""
    UPDATE pushes SET state = CASE WHEN unfinished THEN 'expired' ELSE 'done' END
    FROM (
        SELECT id, fan_out_after IS NOT NULL OR has_queue AS unfinished FROM pushes p, LATERAL (
            SELECT count(*) > 0 AS has_queue FROM (
                SELECT FROM messages WHERE {IN_QUEUE_OF_PUSH.format("p.id")}
                ORDER BY route, due_at LIMIT 1) AS head) AS queue
        WHERE state IN ('scheduled', 'sending', 'paused') AND send_at <= $1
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
            channel, routes = tx.catalogue.channels.get(push["channel"]), {}
            if channel and not push["price_cents"]:
                sender, extras = channel.sender or channel.shortcode, from_json(push["extras"])
                routes = routing.by_prefix(tx.catalogue, sender, push["text"], extras)
            await tx.sql.execute(_QUEUE, *push[:5], tx.now, [*routes], [*routes.values()])
            await tx.notify(Topic.OUTBOX)
    return push is not None


async def close_pushes(core: Core) -> bool:
    async with core.transaction() as tx:
        await tx.sql.execute(_CLOSE, tx.now)
    return False
