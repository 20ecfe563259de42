"""Subscriptions' SQL. Callers hold the lock of every subscriber they write for."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from asyncpg import Connection, Record
from msgspec import convert, json
from msgspec.structs import astuple

from subscriptions.consent import OpenQuestion, Stop
from subscriptions.machine import EndReason, State, Subscription, Terms, Transition, as_of

_FIELDS = [name for name in Subscription.__struct_fields__ if name != "terms"]
_COLUMNS = [*_FIELDS, *Terms.__struct_fields__]
_READ = ", ".join(
    f"({', '.join(Terms.__struct_fields__)})" if name == "terms" else name
    for name in Subscription.__struct_fields__
)
_STATE_AT, _TERMS_AT, _REASON_AT = map(
    Subscription.__struct_fields__.index, ("state", "terms", "end_reason")
)
_STATES: dict[str, State] = {each: each for each in State}
_REASONS: dict[str | None, EndReason | None] = {None: None} | {each: each for each in EndReason}

# The shortcodes on which a subscriber pays for a subscription: `Standing.paid`, in SQL.
PAYING_ON = """
    SELECT shortcode FROM subscriptions WHERE subscriber_id = {subscriber_id}
        AND state || '' <> 'ended' AND started_at IS NOT NULL AND price_cents > 0
"""

# In id order, so that an ended subscription makes way before its successor is inserted.
_SAVE = f"""
    INSERT INTO subscriptions ({", ".join(_COLUMNS)})
    SELECT {", ".join(_COLUMNS)} FROM json_populate_recordset(NULL::subscriptions, $1) ORDER BY id
    ON CONFLICT (id) DO UPDATE
    SET {", ".join(f"{name} = excluded.{name}" for name in _COLUMNS if name != "id")}
"""

_RECORD = """
    INSERT INTO subscription_events
        (subscription_id, event, state, at, message_id, active_from, terms)
    SELECT * FROM unnest(
        $1::bigint[], $2::text[], $3::text[], $4::timestamptz[], $5::bigint[], $6::timestamptz[],
        $7::jsonb[])
"""


def _read(rows: Sequence[Record]) -> list[Subscription]:
    """From rows of `_READ`. A push reads one for each message, so it is done by position."""
    found = []
    for row in rows:
        values = list(row)
        values[_STATE_AT], values[_TERMS_AT] = _STATES[row[_STATE_AT]], Terms(*row[_TERMS_AT])
        values[_REASON_AT] = _REASONS[row[_REASON_AT]]
        found.append(Subscription(*values))
    return found


async def by_id(sql: "Connection[Record]", ids: Sequence[int]) -> dict[int, Subscription]:
    rows = await sql.fetch(f"SELECT {_READ} FROM subscriptions WHERE id = ANY($1)", ids)
    return {subscription.id: subscription for subscription in _read(rows)}


async def running(
    sql: "Connection[Record]", ids: Sequence[int], now: datetime
) -> list[Subscription]:
    """Those of them that have neither ended nor wait for an OK."""
    found = (as_of(each, now) for each in (await by_id(sql, ids)).values())
    return [each for each in found if each.state not in (State.ENDED, State.AWAITING_CONFIRMATION)]


async def latest(sql: "Connection[Record]", subscriber_ids: Sequence[int]) -> list[Subscription]:
    """Each subscriber's most recent subscription to each channel."""
    query = f"""
        SELECT DISTINCT ON (subscriber_id, channel) {_READ} FROM subscriptions
        WHERE subscriber_id = ANY($1) ORDER BY subscriber_id, channel, id DESC
    """
    return _read(await sql.fetch(query, subscriber_ids))


async def live_on(sql: "Connection[Record]", channel: str, limit: int) -> list[Subscription]:
    query = f"SELECT {_READ} FROM subscriptions WHERE channel = $1 AND state <> 'ended' LIMIT $2"
    return _read(await sql.fetch(query, channel, limit))


async def count_live(sql: "Connection[Record]", channel: str) -> int:
    query = "SELECT count(*) FROM subscriptions WHERE channel = $1 AND state <> 'ended'"
    count: int = await sql.fetchval(query, channel)
    return count


async def subscribers_due(sql: "Connection[Record]", now: datetime, limit: int) -> list[int]:
    """Subscribers with a subscription that time has moved on."""
    query = "SELECT subscriber_id FROM subscriptions WHERE due_at <= $1 ORDER BY due_at LIMIT $2"
    return [row[0] for row in await sql.fetch(query, now, limit)]


async def save(sql: "Connection[Record]", transitions: Sequence[Transition]) -> None:
    if not transitions:
        return
    final = {each.subscription.id: each.subscription for each in transitions}
    rows = [
        dict(
            zip(_COLUMNS, (*(getattr(s, name) for name in _FIELDS), *astuple(s.terms)), strict=True)
        )
        for s in final.values()
    ]
    await sql.execute(_SAVE, json.encode(rows).decode())
    events = [
        (s.id, t.event, s.state, t.at, t.message_id, s.active_from, json.encode(s.terms).decode())
        for t in transitions
        for s in [t.subscription]
    ]
    await sql.execute(_RECORD, *zip(*events, strict=True))


async def stops_of(sql: "Connection[Record]", subscriber_ids: Sequence[int]) -> list[Stop]:
    """Each subscriber's last STOP for each thing they have stopped."""
    query = """
        SELECT DISTINCT ON (subscriber_id, shortcode, channel)
            message_id, subscriber_id, shortcode, channel, sent_at, recorded_at
        FROM stops WHERE subscriber_id = ANY($1)
        ORDER BY subscriber_id, shortcode, channel, sent_at DESC
    """
    return [Stop(*row) for row in await sql.fetch(query, subscriber_ids)]


async def save_stops(sql: "Connection[Record]", stops: Sequence[Stop]) -> None:
    query = """
        INSERT INTO stops (message_id, subscriber_id, shortcode, channel, sent_at, recorded_at)
        SELECT * FROM unnest(
            $1::bigint[], $2::bigint[], $3::text[], $4::text[], $5::timestamptz[],
            $6::timestamptz[])
    """
    if stops:
        await sql.execute(query, *zip(*map(astuple, stops), strict=True))


async def confirmations_of(
    sql: "Connection[Record]", subscriber_ids: Sequence[int]
) -> list[OpenQuestion]:
    query = """
        SELECT c.*, (
            SELECT sent_at FROM messages WHERE id = c.message_id AND state <> 'failed') AS shown_at
        FROM confirmations c WHERE subscriber_id = ANY($1)
    """
    rows = await sql.fetch(query, subscriber_ids)
    return [convert({**row, "terms": json.decode(row["terms"])}, OpenQuestion) for row in rows]


async def save_confirmations(
    sql: "Connection[Record]", changes: Mapping[tuple[int, str], OpenQuestion | None]
) -> None:
    """By subscriber and shortcode. None closes the one that was open."""
    close = """
        DELETE FROM confirmations
        WHERE (subscriber_id, shortcode) IN (SELECT * FROM unnest($1::bigint[], $2::text[]))
    """
    insert = (
        "INSERT INTO confirmations SELECT * FROM json_populate_recordset(NULL::confirmations, $1)"
    )
    if changes:
        await sql.execute(close, *zip(*changes, strict=True))
        await sql.execute(insert, json.encode(list(filter(None, changes.values()))).decode())
