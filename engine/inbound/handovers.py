"""What a gateway hands over only once is kept as it came, until all of it has been read."""

from contextlib import suppress
from datetime import datetime

from msgspec import Struct

from engine.core import Core, Transaction
from engine.database.pool import row_count
from engine.errors import Unavailable, flat_phrase, named
from engine.gateways.adapter import Subject
from engine.records import flag_store, flags
from engine.staff import audit

MOST_SHOWN_BYTES = 64 * 1024

# Drops one that we have kept lately, such as the same page of apologies at every poll.
_FORGET_TWIN = """
    DELETE FROM handovers h WHERE id = $1 AND raw IN (
        SELECT raw FROM handovers WHERE gateway = h.gateway AND subject = h.subject
            AND unreadable IS NOT NULL ORDER BY id DESC LIMIT 20)
"""


class Kept(Struct, frozen=True):
    id: int
    subject: Subject
    raw: bytes
    received_at: datetime


class Unread(Struct, frozen=True):
    id: int
    subject: Subject
    received_at: datetime
    why: str
    raw: str  # a character for each byte


async def keep(tx: Transaction, gateway: str, subject: Subject, raw: bytes) -> int:
    kept: int = await tx.sql.fetchval(
        "INSERT INTO handovers (gateway, subject, raw, received_at) VALUES ($1, $2, $3, $4) "
        "RETURNING id",
        *(gateway, subject, raw, tx.now),
    )
    return kept


async def oldest_waiting(tx: Transaction, gateway: str) -> Kept | None:
    row = await tx.sql.fetchrow(
        "SELECT id, subject, raw, received_at FROM handovers "
        "WHERE gateway = $1 AND unreadable IS NULL ORDER BY id LIMIT 1",
        gateway,
    )
    return Kept(row[0], Subject(row[1]), row[2], row[3]) if row else None


async def forget(tx: Transaction, kept: int) -> None:
    await tx.sql.execute("DELETE FROM handovers WHERE id = $1", kept)


async def set_aside(tx: Transaction, gateway: str, kept: int, why: str) -> None:
    await tx.sql.execute(_FORGET_TWIN, kept)
    await tx.sql.execute("UPDATE handovers SET unreadable = $2 WHERE id = $1", kept, why)
    detail = flat_phrase(
        "It is kept, but {why}. To see it: piippu gateway unread {gateway}",
        why=why,
        gateway=gateway,
    )
    await flag_store.set_on_gateway(tx.sql, flags.Kind.UNREADABLE, gateway, detail, tx.now)


async def keep_refused(core: Core, gateway: str, query: bytes, why: str) -> None:
    """Keeps and flags a callback that we refuse. Without the database, its retry will be kept."""
    with suppress(Unavailable):
        async with core.transaction(for_callbacks=True) as tx:
            kept = await keep(tx, gateway, Subject.CALLBACK, query)
            await set_aside(tx, gateway, kept, why.rstrip("."))


async def unread(core: Core, gateway: str) -> list[Unread]:
    """The oldest hundred."""
    async with core.transaction() as tx:
        named("gateway", gateway, tx.catalogue.gateways)
        rows = await tx.sql.fetch(
            f"SELECT id, subject, received_at, unreadable, substr(raw, 1, {MOST_SHOWN_BYTES}) "
            "FROM handovers WHERE gateway = $1 AND unreadable IS NOT NULL ORDER BY id LIMIT 100",
            gateway,
        )
    return [Unread(r[0], Subject(r[1]), r[2], r[3], r[4].decode("latin-1")) for r in rows]


async def replay(core: Core, gateway: str) -> int:
    """Has the node that polls read them again. What was read before is not answered twice.

    A callback that we refused stays as it is: only the gateway's own retry can be answered.
    """
    async with core.transaction() as tx:
        named("gateway", gateway, tx.catalogue.gateways)
        status = await tx.sql.execute(
            "UPDATE handovers SET unreadable = NULL "
            "WHERE gateway = $1 AND unreadable IS NOT NULL AND subject <> $2",
            *(gateway, Subject.CALLBACK),
        )
        await flag_store.set_on_gateway(tx.sql, flags.Kind.UNREADABLE, gateway, None, tx.now)
        await audit.record(tx, "gateway replayed", gateway)
    return row_count(status)
