"""Filling a database: a million subscribers, and delivered purchases behind them."""

from engine.database.pool import connect

_SUBSCRIBERS = """
    INSERT INTO subscribers (msisdn, first_seen_at)
    SELECT 358450000000 + n, now() FROM generate_series(1, {count}) n;
    INSERT INTO subscriptions (id, subscriber_id, channel, shortcode, state, price_cents, revision,
                               started_at, joined_at, consented_at, active_from)
    SELECT id, id, 'horoscope', '16233', 'active', 95, 1, at, at, at, at + interval '90 s'
    FROM subscribers, LATERAL (SELECT now() - (1 + id % 60) * interval '1 day' AS at) t;
    SELECT setval('message_ids', {count});
"""

# Spread over the last year, each with all the rows that a real one leaves.
_PURCHASES = """
    CREATE TEMPORARY TABLE past AS
    SELECT id, subscriber_id, at, at::date AS day, 358450000000 + subscriber_id AS msisdn,
           'x.' || 358450000000 + subscriber_id || '.' || id AS gateway_id
    FROM generate_series(1, {count}) n, LATERAL (SELECT
        {subscribers} + 2 * n AS id, 1 + n * 7919::bigint % {subscribers} AS subscriber_id,
        now() - (1 - n::float / {count}) * interval '365 days' - interval '1 hour' AS at) t;
    INSERT INTO inbound_messages
    SELECT id - 1, 'steam', gateway_id, decode(md5(gateway_id), 'hex'),
           decode(md5(msisdn::text), 'hex'), subscriber_id, '16233', 'SÄÄ Turku',
           repeat('x', 120)::bytea, 'FISRA', at, at, 1, 'mt', 'keyword', 'weather', id FROM past;
    INSERT INTO messages (id, kind, state, subscriber_id, gateway, sender, text, price_cents,
                          revision, reference, created_at, sent_at, settled_at, expires_at)
    SELECT id, 'reply', 'delivered', subscriber_id, 'steam', '16233', repeat('x', 40), 200, 1,
           to_hex(extract(epoch FROM at)::int) || left(md5(gateway_id), 16), at, at, at, at
    FROM past;
    INSERT INTO message_parts (message_id, part, gateway, gateway_id)
    SELECT id, 1, 'steam', gateway_id FROM past;
    INSERT INTO delivery_reports (gateway, gateway_id, msisdn, status, raw, received_at, message_id)
    SELECT 'steam', gateway_id, msisdn, 'delivered', repeat('x', 120)::bytea, at, id FROM past;
    INSERT INTO ledger_entries (
        message_id, step, state, quantity, price_cents, vat_basis_points, own_vat, subscriber_id,
        billing_type, shortcode, service, occurred_at, recorded_at, day, posting_day, limit_day)
    SELECT id, step, CASE step WHEN 2 THEN 'billed' ELSE 'pending' END, 1 - 2 * (step % 2), 200,
           2550, false, subscriber_id, 'reply', '16233', 'weather', at, at, day, day, day
    FROM past, LATERAL generate_series(0, 2 + 0 * id::int) step;
    SELECT setval('message_ids', {subscribers} + 2 * {count});
"""


async def fill(url, subscribers, purchases=0, then=""):
    sql = await connect(url)
    await sql.execute(_SUBSCRIBERS.format(count=subscribers))
    await sql.execute(_PURCHASES.format(count=purchases, subscribers=subscribers) + then)
    await sql.execute("VACUUM ANALYZE")
    await sql.close()


async def fetch(url, query):
    sql = await connect(url)
    try:
        return await sql.fetch(query)
    finally:
        await sql.close()
