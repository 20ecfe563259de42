"""Importing a gateway's statement."""

from collections.abc import Mapping
from datetime import date
from functools import partial

from msgspec import Struct
from msgspec.structs import astuple

from engine.catalogue.model import Catalogue, Service
from engine.core import Core, Transaction
from engine.errors import named
from engine.files.choices import NO_CHOICES, Choices
from engine.files.isolation import Read, Source, read_isolated
from engine.files.summary import FileSummary, Unclear
from engine.finance.periods import Period
from engine.finance.statement_lines import ReadLine, StatementTerms, Vat
from engine.finance.statement_reading import Fee, StatementOutcome, read_statement
from engine.finance.statement_vat import KnownTariff
from engine.records import file_lessons, running_imports
from engine.staff import audit

_ADD = """
    INSERT INTO statements (digest, gateway, first_day, last_day, is_itemised, imported_at,
                            imported_by)
    VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING RETURNING id
"""
_SAME = "SELECT id FROM statements WHERE digest = $1"
_ANYONE_ERASED = "SELECT true FROM subscribers WHERE erased_digest IS NOT NULL LIMIT 1"

# A statement must not bring back a number that has been erased, and must still match its charges.
_KEEP_ERASED = """
    UPDATE statement_lines l SET msisdn = NULL, gateway_id = erased_id(gateway_id),
        subscriber_id = (
        SELECT max(id) FROM subscribers WHERE erased_digest = number_digest(l.msisdn))
    WHERE statement_id = $1 AND (
        EXISTS (SELECT FROM message_parts WHERE gateway_id = erased_id(l.gateway_id))
        OR (EXISTS (SELECT FROM subscribers WHERE erased_digest = number_digest(l.msisdn))
            AND NOT EXISTS (SELECT FROM subscribers WHERE msisdn = l.msisdn)))
"""


class StatementOrder(Struct, frozen=True, kw_only=True):
    period: Period | None = None
    gateway: str | None = None
    vat: Vat | None = None
    choices: Choices = NO_CHOICES
    dry_run: bool = False


class ImportedStatement(Struct, frozen=True, kw_only=True):
    is_dry_run: bool
    id: int | None  # after a dry run, only if the same statement has been imported before
    first_day: date
    last_day: date
    is_itemised: bool
    payout_cents: int | None
    fees: list[Fee]
    file: FileSummary


async def import_statement(
    core: Core,
    data: Source,
    *,
    period: Period | None = None,
    gateway: str | None = None,
    columns: Mapping[str, str] = {},
) -> int:
    """Imports a statement and gives only its id. `columns` has a heading for each meaning."""
    choices = Choices(columns={heading: meaning for meaning, heading in columns.items()})
    order = StatementOrder(period=period, gateway=gateway, choices=choices)
    imported = await import_file(core, data, order)
    assert imported.id is not None
    return imported.id


async def import_file(core: Core, data: Source, order: StatementOrder) -> ImportedStatement:
    """Imports a statement. The same lines for the same period are the same statement."""
    lessons = await file_lessons.load(core, "statement")
    terms = _terms(core, order)
    reading = partial(read_statement, terms=terms, choices=order.choices, lessons=lessons)
    async with (
        running_imports.tracking(core, "statement", audit.actor.get()) as tracker,
        read_isolated(data, reading, StatementOutcome, tracker.reading) as read,
    ):
        outcome = read.outcome
        if outcome.summary.questions:
            raise Unclear(outcome.summary)
        async with core.transaction(bounded=False) as tx:
            if not order.dry_run:
                await _store(tx, read, order.gateway, tracker)
            statement_id = await tx.sql.fetchval(_SAME, outcome.digest)
    assert outcome.first_day
    assert outcome.last_day
    return ImportedStatement(
        is_dry_run=order.dry_run,
        id=statement_id,
        first_day=outcome.first_day,
        last_day=outcome.last_day,
        is_itemised=outcome.is_itemised,
        payout_cents=outcome.payout_cents,
        fees=outcome.fees,
        file=outcome.summary,
    )


def _terms(core: Core, order: StatementOrder) -> StatementTerms:
    catalogue, calendar = core.revision.catalogue, core.revision.calendar
    if order.gateway is not None:
        named("gateway", order.gateway, catalogue.gateways)
    return StatementTerms(
        country=catalogue.country,
        zone=calendar.zone,
        today=calendar.day(core.clock.now()),
        vat_rates=calendar.vat_rates,
        tariffs=_tariffs(catalogue),
        period=order.period,
        gateway=order.gateway,
        vat=order.vat,
    )


def _tariffs(catalogue: Catalogue) -> frozenset[KnownTariff]:
    services: list[Service] = [*catalogue.keywords.values(), *catalogue.channels.values()]
    known = {KnownTariff(each.price_cents) for each in catalogue.shortcodes.values()} | {
        KnownTariff(price_cents, service.own_vat_basis_points)
        for service in services
        for price_cents in catalogue.prices_of(service)
    }
    return frozenset(each for each in known if each.price_cents)


async def _store(
    tx: Transaction,
    read: Read[StatementOutcome],
    gateway: str | None,
    tracker: running_imports.Tracker,
) -> None:
    outcome, sql = read.outcome, tx.sql
    await file_lessons.keep(sql, "statement", outcome.lessons)
    about = outcome.first_day, outcome.last_day, outcome.is_itemised
    new_id = await sql.fetchval(_ADD, outcome.digest, gateway, *about, tx.now, audit.actor.get())
    if new_id is None:
        return
    done = 0
    for lines in read.batches(ReadLine):
        await sql.copy_records_to_table(
            "statement_lines",
            columns=("statement_id", *ReadLine.__struct_fields__),
            records=[(new_id, *astuple(line)) for line in lines],
        )
        done += len(lines)
        await tracker.note("storing", done, outcome.summary.rows_read)
    await sql.copy_records_to_table(
        "statement_fees",
        columns=("statement_id", *Fee.__struct_fields__),
        records=[(new_id, *astuple(fee)) for fee in outcome.fees],
    )
    if await sql.fetchval(_ANYONE_ERASED):
        await sql.execute(_KEEP_ERASED, new_id)
    await audit.record(tx, "statement imported", f"statement {new_id}")
