"""How things stand, and what needs a person."""

from datetime import datetime
from decimal import Decimal

from msgspec import Struct

from engine.core import Core
from engine.outbound import pauses, presence
from engine.outbound.pauses import Pause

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
    queued_count: int
    in_doubt_count: int
    gateways: list[GatewayStatus]
    flags: list[OpenFlags]


async def status(core: Core) -> Status:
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
            await sql.fetchval("SELECT count(*) FROM messages WHERE state = 'queued'"),
            await sql.fetchval("SELECT count(*) FROM messages WHERE state = 'in_doubt'"),
            gateways,
            [OpenFlags(*row) for row in await sql.fetch(_OPEN_FLAGS)],
        )
