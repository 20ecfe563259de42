"""How things stand, and what needs a person."""

from datetime import datetime
from decimal import Decimal

from msgspec import Struct

from engine.core import Core, Topic
from engine.database.disk import DiskState
from engine.database.states import IN_DOUBT, IN_INBOX, QUEUED
from engine.errors import Refusal, named
from engine.operations import disk_watch, hold
from engine.operations.hold import Hold
from engine.outbound import pauses, presence
from engine.outbound.pauses import Pause
from engine.records import flags
from engine.staff import audit

MOST_COUNTED = 10_000  # each may be a read from disk: new rows fill the gaps among old ones

_COUNT = f"SELECT count(*) FROM (SELECT FROM {{}} LIMIT {MOST_COUNTED}) m"

_OPEN_FLAGS = """
    SELECT kind, count(*), (array_agg(subject ORDER BY id DESC))[1:5],
           (array_agg(detail ORDER BY id DESC))[1]
    FROM flags WHERE resolved_at IS NULL GROUP BY kind ORDER BY kind
"""


class GatewayStatus(Struct, frozen=True):
    name: str
    pauses: list[Pause]
    paid_sending_waits_until: datetime | None
    credits: Decimal | None


class OpenFlags(Struct, frozen=True):
    kind: str
    count: int
    latest_subjects: list[str]
    latest_detail: str


class Status(Struct, frozen=True):
    revision: int
    queued_count: int  # this and the next are counted up to MOST_COUNTED
    in_doubt_count: int
    gateways: list[GatewayStatus]
    flags: list[OpenFlags]
    hold: Hold | None  # while there is one, nothing is sent
    inbox_count: int = 0  # texts that wait for a person, up to MOST_COUNTED
    disk: DiskState = DiskState()


def or_more(count: int) -> str:
    """What follows a count that may have stopped early."""
    return " or more" if count >= MOST_COUNTED else ""


async def status(core: Core) -> Status:
    disk = await disk_watch.look(core)
    async with core.transaction() as tx:
        sql = tx.sql
        gateways = [
            GatewayStatus(
                name,
                await pauses.on(tx, name),
                await presence.paid_sending_waits_until(sql, tx.now, gateway.outage_wait_seconds),
                await sql.fetchval("SELECT credits FROM gateway_balances WHERE gateway = $1", name),
            )
            for name, gateway in tx.catalogue.gateways.items()
        ]
        return Status(
            tx.revision.number,
            await sql.fetchval(_COUNT.format(f"messages WHERE {QUEUED}")),
            await sql.fetchval(_COUNT.format(f"messages WHERE {IN_DOUBT}")),
            gateways,
            [OpenFlags(*row) for row in await sql.fetch(_OPEN_FLAGS)],
            await hold.current(sql),
            await sql.fetchval(_COUNT.format(f"inbound_messages WHERE {IN_INBOX}")),
            disk,
        )


async def dismiss(core: Core, kind: flags.Kind) -> None:
    """Takes all of a kind off the list. Those about money stay until they are refunded."""
    if kind in flags.FOR_REFUND:
        raise Refusal("These leave the list when they are refunded.")
    async with core.transaction() as tx:
        query = "UPDATE flags SET resolved_at = $2 WHERE kind = $1 AND resolved_at IS NULL"
        await audit.record(
            tx,
            "flags dismissed",
            f"{kind}: {await tx.sql.execute(query, kind, tx.now)}".replace("UPDATE ", ""),
        )


async def probe_now(core: Core, gateway: str) -> None:
    async with core.transaction() as tx:
        named("gateway", gateway, tx.catalogue.gateways)
        await tx.sql.execute("UPDATE pauses SET probe_at = $2 WHERE gateway = $1", gateway, tx.now)
        await audit.record(tx, "gateway probed", gateway)
        await tx.notify(Topic.OUTBOX)


class Connection(Struct, frozen=True):
    """What the vendor needs to be told."""

    name: str
    kind: str
    message_url: str | None  # None: this kind makes no callbacks
    report_url: str | None


def connections(core: Core) -> list[Connection]:
    def url(name: str, kind: str) -> str | None:
        return core.callback_url(name, kind) if name in core.revision.callbacks else None

    gateways = core.revision.catalogue.gateways.items()
    return [Connection(n, each.kind, url(n, "mo"), url(n, "dlr")) for n, each in gateways]
