"""How one keyword or channel is doing."""

from datetime import date, datetime, timedelta

from msgspec import Struct, convert

from billing import report_store
from billing.report import Figures, summarise
from engine.catalogue.costs import Cost, cost_of
from engine.catalogue.model import Catalogue, Service
from engine.core import Core
from engine.errors import named
from engine.outbound import schedules
from engine.services import counts
from engine.services.counts import RECENT_DAYS, Counts, Kind
from engine.staff.access import Role

_TEXTS_SEARCHED = 50_000  # the latest; an index by service would slow down every incoming text
_SHOWN = 10

# The latest texts to a service, each with our reply and the state of its charge.
_TEXTS = f"""
    SELECT i.id, i.received_at, s.msisdn, i.text, i.outcome, m.text AS reply,
           e.message_id AS charge_id, e.price_cents, e.state AS charge_state
    FROM (
        SELECT * FROM (
            SELECT id, received_at, subscriber_id, text, outcome, service, reply_id
            FROM inbound_messages ORDER BY id DESC LIMIT {_TEXTS_SEARCHED}) latest
        WHERE service = $1 AND outcome <> ALL($2) LIMIT {_SHOWN}) i
    LEFT JOIN subscribers s ON s.id = i.subscriber_id
    LEFT JOIN messages m ON m.id = i.reply_id
    LEFT JOIN LATERAL (
        SELECT message_id, price_cents, state FROM ledger_entries
        WHERE message_id IN (i.id, i.reply_id) ORDER BY step DESC LIMIT 1) e ON true
    ORDER BY i.id DESC
"""

_PUSHES = f"""
    SELECT id, send_at, text, price_cents, state FROM pushes WHERE channel = $1
    ORDER BY send_at DESC LIMIT {_SHOWN}
"""

# A keyword and a channel may have the same name. These outcomes belong to the other of the two.
_NOT_OF = {
    "keywords": ["join", "already_subscribed", "overtaken", "stop", "skip"],
    "channels": ["keyword", "unknown_option", "over_limit", "error", "closed", "over_cap"],
}


class Day(Struct, frozen=True):
    day: date
    gross_cents: int


class Revenue(Struct, frozen=True):
    """Of the last thirty days. The ledger lists its charges by the same days and `only`."""

    first: date
    last: date
    only: list[str]
    totals: Figures
    days: list[Day]


class RecentText(Struct, frozen=True):
    id: int
    received_at: datetime
    msisdn: str | None
    text: str
    outcome: str
    reply: str | None
    charge_id: int | None
    price_cents: int | None
    charge_state: str | None


class RecentPush(Struct, frozen=True):
    id: int
    send_at: datetime
    text: str
    price_cents: int
    state: str


class KeywordFigures(Struct, frozen=True):
    name: str
    revenue: Revenue | None  # None for a role that may not see it
    counts: Counts
    texts: list[RecentText]


class ChannelFigures(KeywordFigures, frozen=True):
    pushes: list[RecentPush]
    schedules: list[schedules.Overview]
    cost: Cost


async def of_keyword(core: Core, name: str, role: Role) -> KeywordFigures:
    await core.refresh()
    keyword = named("keyword", name, core.revision.catalogue.keywords)
    return await _of_service(core, "keywords", name, keyword, role)


async def of_channel(core: Core, name: str, role: Role) -> ChannelFigures:
    await core.refresh()
    catalogue, today = core.revision.catalogue, core.revision.calendar.day(core.clock.now())
    shared = await _of_service(
        core, "channels", name, named("channel", name, catalogue.channels), role
    )
    async with core.database.connection() as sql:
        pushes = [RecentPush(**row) for row in await sql.fetch(_PUSHES, name)]
    return ChannelFigures(
        name=name,
        revenue=shared.revenue,
        counts=shared.counts,
        texts=shared.texts,
        pushes=pushes,
        schedules=await schedules.overview(core, name),
        cost=cost_of(catalogue, name, today),
    )


async def _of_service(
    core: Core, kind: Kind, name: str, service: Service, role: Role
) -> KeywordFigures:
    filters = _in_ledger(core.revision.catalogue, kind, name, service)
    revenue = None if role == Role.SUPPORT else await _revenue(core, filters)
    async with core.database.patient() as sql:
        rows = await sql.fetch(_TEXTS, name, _NOT_OF[kind])
    texts = [convert(dict(row), RecentText) for row in rows]
    return KeywordFigures(name, revenue, await counts.of_service(core, kind, name), texts)


def _in_ledger(catalogue: Catalogue, kind: Kind, name: str, service: Service) -> dict[str, str]:
    """The ledger has only a service's name, so namesakes are told apart by how they charge."""
    if not (name in catalogue.keywords and name in catalogue.channels):
        return {"service": name}
    if catalogue.shortcodes[service.shortcode].billing == "mo":
        return {"service": name, "shortcode": service.shortcode}
    return {"service": name, "billing_type": "push" if kind == "channels" else "reply"}


async def _revenue(core: Core, filters: dict[str, str]) -> Revenue:
    today = core.revision.calendar.day(core.clock.now())
    days = [today - timedelta(days=back) for back in reversed(range(RECENT_DAYS))]
    async with core.database.patient() as sql:
        sums = await report_store.sums(sql, days[0], today, ["posting_day"], [*filters.items()])
    report = summarise(sums)
    gross = {day: figures.gross_cents for (day,), figures in report.rows.items()}
    only = [f"{dimension}={value}" for dimension, value in filters.items()]
    return Revenue(days[0], today, only, report.totals, [Day(d, gross.get(d, 0)) for d in days])
