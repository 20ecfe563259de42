"""A webhook's events: listing them, replaying them, and clearing those that were delivered."""

from datetime import datetime, timedelta
from typing import Annotated, Literal

from msgspec import Meta, Struct

from engine.catalogue.model import Catalogue
from engine.core import Core, Topic
from engine.database.pool import row_count
from engine.errors import named
from engine.partners.caller import Caller
from engine.partners.webhook_sender import WebhookSender
from engine.records import flag_store, flags
from engine.records.events import FOR_SCRIPTS
from engine.records.paging import Page, page_of
from engine.staff import audit

_CHUNK = 2000

DeliveryState = Literal["pending", "delivered", "failed"]

# Deletes a chunk of the events that were delivered before $1.
_CLEAR = f"""
    DELETE FROM webhook_deliveries WHERE id = ANY(ARRAY(
        SELECT id FROM webhook_deliveries
        WHERE state = 'delivered' AND due_at > '-infinity' AND due_at < $1
        LIMIT {_CHUNK} FOR UPDATE SKIP LOCKED))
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
    """Kept from version 1: posts all that is due, for a program that runs no node."""
    sender = WebhookSender(core, caller, name)
    sender.wake()
    await sender.drain()
    return False


async def clear_delivered(core: Core) -> bool:
    async with core.transaction() as tx:
        before = tx.now - timedelta(days=tx.catalogue.retention.webhooks_days)
        return row_count(await tx.sql.execute(_CLEAR, before)) == _CHUNK


def _check_name(name: str, catalogue: Catalogue) -> None:
    if name != FOR_SCRIPTS:
        named("webhook", name, catalogue.webhooks)


async def deliveries(core: Core, name: str, cursor: int | None, limit: int) -> Page[Delivery]:
    _check_name(name, core.revision.catalogue)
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
        _check_name(name, tx.catalogue)
        status = await tx.sql.execute(query, name, tx.now, which.id, which.since)
        if which.id is None:
            await flag_store.resolve(
                tx.sql, [flags.Kind.WEBHOOK_FAILED], [f"webhook {name}"], tx.now
            )
        await audit.record(tx, "webhook replayed", f"{row_count(status)} events to {name}")
        await tx.notify(Topic.WEBHOOKS)
    return row_count(status)
