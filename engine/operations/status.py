"""How things stand, and what needs a person."""

from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from ipaddress import ip_network
from urllib.parse import urlsplit

from msgspec import Struct
from msgspec.structs import replace

from engine.core import Core, Topic
from engine.database.disk import DiskState
from engine.database.states import IN_DOUBT, IN_INBOX, QUEUED
from engine.delivery import report_urls
from engine.errors import Refusal, named, phrase
from engine.finance import refund_requests
from engine.finance.refund_requests import Waiting
from engine.gateways.settings import Gateway
from engine.operations import checkups, disk_watch, gateway_secrets, hold
from engine.operations.checkups import Checkups, GatewayCheck, Progress
from engine.operations.hold import Hold
from engine.outbound import pauses, presence
from engine.outbound.pauses import Pause
from engine.records import flags
from engine.settings import LockedSecret
from engine.staff import audit

MOST_COUNTED = 10_000  # each may be a read from disk: new rows fill the gaps among old ones

_COUNT = f"SELECT count(*) FROM (SELECT FROM {{}} LIMIT {MOST_COUNTED}) m"

_OPEN_FLAGS = """
    SELECT kind, count(*), (array_agg(subject ORDER BY id DESC))[1:5],
           (array_agg(detail ORDER BY id DESC))[1]
    FROM flags WHERE resolved_at IS NULL GROUP BY kind ORDER BY kind
"""


class Reach(StrEnum):
    """Whether a gateway can call the URLs that we give it."""

    PUBLIC = "public"  # or it makes no callbacks
    LOOPBACK = "loopback"  # they work only on this machine, which is where the gateway is
    UNREACHABLE = "unreachable"  # they work only on this machine, and the gateway is elsewhere
    TURNED_AWAY = "turned_away"  # the gateway is elsewhere, and only this machine may call them


class GatewayStatus(Struct, frozen=True):
    name: str
    pauses: list[Pause]
    paid_sending_waits_until: datetime | None
    credits: Decimal | None
    last_check: GatewayCheck | None = None
    callback_urls: Reach = Reach.PUBLIC
    missing_secrets: str | None = None  # on this node
    is_locked: bool = False  # this node lacks the key to them

    @property
    def is_well(self) -> bool:
        has_failed = self.last_check and not self.last_check.is_sound
        is_cut_off = self.callback_urls in (Reach.UNREACHABLE, Reach.TURNED_AWAY)
        return not (self.pauses or has_failed or is_cut_off or self.missing_secrets)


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
    checkups: Checkups | None = None
    key_trouble: str | None = None  # why this node cannot read the stored secrets
    refund_requests: Waiting = Waiting(0, 0)
    is_all_well: bool = False  # nothing above needs a person


def or_more(count: int) -> str:
    """What follows a count that may have stopped early."""
    return " or more" if count >= MOST_COUNTED else ""


async def status(core: Core) -> Status:
    disk = await disk_watch.look(core)
    async with core.transaction() as tx:
        sql, checked = tx.sql, await checkups.read(tx)
        await core.secrets.read(sql)
        gateways = [
            GatewayStatus(
                name,
                await pauses.on(tx, name),
                await presence.paid_sending_waits_until(sql, tx.now, gateway.outage_wait_seconds),
                await sql.fetchval("SELECT credits FROM gateway_balances WHERE gateway = $1", name),
                checked.gateways.get(name),
                reach_of(core, gateway),
                _missing_secrets(core, name, gateway),
                any(core.settings.is_locked(name, each) for each in gateway.secrets),
            )
            for name, gateway in tx.catalogue.gateways.items()
        ]
        found = Status(
            tx.revision.number,
            await sql.fetchval(_COUNT.format(f"messages WHERE {QUEUED}")),
            await sql.fetchval(_COUNT.format(f"messages WHERE {IN_DOUBT}")),
            gateways,
            [OpenFlags(*row) for row in await sql.fetch(_OPEN_FLAGS)],
            await hold.current(sql),
            await sql.fetchval(_COUNT.format(f"inbound_messages WHERE {IN_INBOX}")),
            disk,
            checked,
            gateway_secrets.key_trouble(core),
            await refund_requests.waiting(sql),
        )
    return replace(found, is_all_well=_is_all_well(found, checked))


def _is_all_well(now: Status, checked: Checkups) -> bool:
    has_work = now.in_doubt_count or now.inbox_count or now.flags or now.refund_requests.count
    is_hindered = now.hold or now.disk.trouble or now.key_trouble or checked.machines_without_key
    has_failed = checked.doctor.faults or any(run.breaches for run in checked.verify.runs)
    is_unsure = Progress.CUT_SHORT in (checked.doctor.progress, checked.verify.progress)
    are_gateways_well = bool(now.gateways) and all(each.is_well for each in now.gateways)
    return are_gateways_well and not (has_work or is_hindered or has_failed or is_unsure)


def reach_of(core: Core, gateway: Gateway) -> Reach:
    if not gateway.traits.has_callbacks:
        return Reach.PUBLIC
    if report_urls.is_public(core.settings):
        is_here = report_urls.is_here(core.settings, urlsplit(gateway.url).hostname or "")
        lets_others_in = not all(ip_network(each).is_loopback for each in gateway.allow_from)
        return Reach.PUBLIC if is_here or lets_others_in else Reach.TURNED_AWAY
    return Reach.LOOPBACK if report_urls.can_report(core.settings, gateway) else Reach.UNREACHABLE


def _missing_secrets(core: Core, name: str, gateway: Gateway) -> str | None:
    try:
        gateway.check_secrets(name, core.settings)
    except LockedSecret:
        return None  # `key_trouble` says it
    except Refusal as refusal:
        return str(refusal)
    return None


async def dismiss(core: Core, kind: flags.Kind) -> None:
    """Takes all of a kind off the list. Those about money stay until they are refunded."""
    if kind in flags.FOR_REFUND:
        raise Refusal(phrase("These leave the list when they are refunded."))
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
    message_url: str | None  # None: this kind makes no callbacks, or this node has no token
    report_url: str | None


def connections(core: Core) -> list[Connection]:
    def url(name: str, kind: str) -> str | None:
        has_url = name in core.revision.callbacks and core.settings.gateway_secret(name, "TOKEN")
        return core.callback_url(name, kind) if has_url else None

    gateways = core.revision.catalogue.gateways.items()
    return [Connection(n, each.kind, url(n, "mo"), url(n, "dlr")) for n, each in gateways]
