"""Delivering events, with retries, and replaying them."""

import asyncio
from datetime import datetime, timedelta
from typing import Annotated, Literal

import msgspec
from asyncpg import Record
from msgspec import Meta, Struct

from engine.core import Core, Topic, Transaction
from engine.database.pool import execute_for, row_count
from engine.errors import named
from engine.partners.caller import Caller, Failure
from engine.records import flag_store, flags
from engine.records.paging import Page, page_of
from engine.staff import audit

_AT_ONCE, _TIMEOUT_SECONDS = 8, 15
_LEASE = timedelta(minutes=1)  # if the node dies meanwhile, another tries after this
_WAITS_SECONDS = (5, 30, 300, 1800, 2 * 3600, 5 * 3600, 10 * 3600, 14 * 3600, 20 * 3600, 86400)

DeliveryState = Literal["pending", "delivered", "failed"]

_CLAIM = f"""
    UPDATE webhook_deliveries d SET due_at = $3, tries = tries + 1
    WHERE id = ANY(ARRAY(
        SELECT id FROM webhook_deliveries WHERE webhook = $1 AND state = 'pending' AND due_at <= $2
        ORDER BY due_at, id LIMIT {_AT_ONCE} FOR NO KEY UPDATE SKIP LOCKED))
    RETURNING id, event_id, event, data, created_at, tries,
              (SELECT msisdn FROM subscribers WHERE id = d.subscriber_id)
"""

_RECORD = """
    UPDATE webhook_deliveries d SET state = new.state, due_at = new.due_at, last_error = new.error
    FROM unnest($1::bigint[], $2::text[], $3::timestamptz[], $4::text[])
        AS new (id, state, due_at, error)
    WHERE d.id = new.id
"""


class Delivery(Struct, frozen=True):
    id: int
    event: str
    state: DeliveryState
    tries: int
    created_at: datetime
    last_error: str | None


class Replay(Struct, frozen=True, forbid_unknown_fields=True):
    """One delivery, or all since a time. With neither, those that have failed."""

    id: int | None = None
    since: Annotated[datetime, Meta(tz=True)] | None = None


async def deliver(core: Core, caller: Caller, name: str) -> bool:
    async with core.transaction() as tx:
        webhook = tx.catalogue.webhooks.get(name)
        rows = await tx.sql.fetch(_CLAIM, name, tx.now, tx.now + _LEASE) if webhook else []
    if not (webhook and rows):
        return False
    errors = await asyncio.gather(*(_post(caller, name, webhook.url, row) for row in rows))
    async with core.transaction() as tx:
        results = [_result(tx, row, error) for row, error in zip(rows, errors, strict=True)]
        await execute_for(tx.sql, _RECORD, results)
        given_up = [
            flags.Flag(flags.Kind.WEBHOOK_FAILED, f"webhook {name}", None, f"{error} Replay it.")
            for _, state, _, error in results
            if state == "failed"
        ]
        await flag_store.raise_all(tx.sql, given_up, tx.now)
    return True


async def _post(caller: Caller, name: str, url: str, row: Record) -> str | None:
    data = {"msisdn": row["msisdn"], **msgspec.json.decode(row["data"])}
    body = msgspec.json.encode({"type": row["event"], "timestamp": row["created_at"], "data": data})
    try:
        answer = await caller.post(url, f"evt_{row['event_id'].hex}", body, _TIMEOUT_SECONDS, name)
    except Failure as failure:
        return str(failure)
    return None if 200 <= answer.status < 300 else f"It answered {answer.status}."


def _result(
    tx: Transaction, row: Record, error: str | None
) -> tuple[int, str, datetime, str | None]:
    if error is None or row["tries"] > len(_WAITS_SECONDS):
        return row["id"], "failed" if error else "delivered", tx.now, error
    return row["id"], "pending", tx.now + timedelta(seconds=_WAITS_SECONDS[row["tries"] - 1]), error


async def deliveries(core: Core, name: str, cursor: int | None, limit: int) -> Page[Delivery]:
    named("webhook", name, core.revision.catalogue.webhooks)
    query = "SELECT * FROM webhook_deliveries WHERE webhook = $1"
    return await page_of(core, Delivery, query, cursor, limit, name)


async def replay(core: Core, name: str, which: Replay) -> int:
    """An event keeps its id, so that a receiver which has seen it can tell."""
    query = """
        UPDATE webhook_deliveries SET state = 'pending', tries = 0, due_at = $2
        WHERE webhook = $1 AND CASE WHEN $3::numeric IS NULL AND $4::timestamptz IS NULL
            THEN state = 'failed' ELSE id = $3 OR created_at >= $4 END
    """
    async with core.transaction() as tx:
        name = tx.revision.past.webhooks.get(name, name)  # its events followed it if it was renamed
        named("webhook", name, tx.catalogue.webhooks)
        status = await tx.sql.execute(query, name, tx.now, which.id, which.since)
        if which.id is None:
            await flag_store.resolve(
                tx.sql, [flags.Kind.WEBHOOK_FAILED], [f"webhook {name}"], tx.now
            )
        await audit.record(tx, "webhook replayed", f"{row_count(status)} events to {name}")
        await tx.notify(Topic.WEBHOOKS)
    return row_count(status)
