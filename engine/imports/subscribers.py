"""Importing subscribers who gave their consent elsewhere."""

import asyncio
import hashlib
from collections.abc import Sequence
from datetime import date

from msgspec import Struct
from msgspec.structs import replace

from billing.money import price_text
from engine.catalogue.model import Catalogue, Channel
from engine.core import Core, Transaction
from engine.database.pool import execute_for
from engine.errors import Refusal, named
from engine.imports.cells import cents_in, day_in, msisdn_in
from engine.imports.lists import Imported, chunks, table_of_numbers
from engine.imports.tables import Row, Table
from engine.records import consent, subscribers
from engine.sms.text import sendable
from engine.staff import audit
from subscriptions.consent import Offer, Request, join

_COLUMNS = {
    "day": (
        *("consentdate", "consentedon", "consentedat", "consent", "date", "joined", "optindate"),
        *("suostumuspäivä", "suostumuspvm", "päivämäärä", "päivä", "pvm", "datum"),
    ),
    "source": ("consentsource", "source", "lähde", "suostumuksenlähde", "källa"),
    "cents": ("pricecents", "agreedpricecents"),
    "price": ("agreedprice", "price", "priceeur", "hinta", "pris"),
}

_STANDING = """
    SELECT wanted, CASE
        WHEN blocked_at IS NOT NULL THEN 'blocked'
        WHEN EXISTS (SELECT FROM subscriptions WHERE subscriber_id = s.id AND channel = $2
                     AND state <> 'ended') THEN 'live'
        WHEN EXISTS (SELECT FROM stops WHERE subscriber_id = s.id
                     AND (channel = $2 OR (channel IS NULL AND shortcode = $3)))
            OR EXISTS (SELECT FROM subscriptions WHERE subscriber_id = s.id AND channel = $2
                       AND withdrawn_at IS NOT NULL) THEN 'stopped' END
    FROM unnest($1::text[]) AS wanted, LATERAL (
        SELECT * FROM subscribers WHERE msisdn = wanted OR erased_digest = number_digest(wanted)
        ORDER BY id DESC LIMIT 1) s
"""
_REASONS = {"blocked": "It is on the block list.", "stopped": "It has sent STOP."}

_EVIDENCE = """
    INSERT INTO imported_consents (import_id, subscription_id, row_number, consented_on, source)
    SELECT $1, * FROM unnest($2::bigint[], $3::int[], $4::date[], $5::text[])
"""


class Order(Struct, frozen=True, kw_only=True):
    """The day, source and price stand in where a row has none of its own."""

    channel: str
    file_name: str = ""
    consented_on: date | None = None
    source: str = ""
    price_cents: int | None = None
    vendor_registered: bool = False
    dry_run: bool = False


class _Person(Struct, frozen=True):
    row: Row
    msisdn: str
    consented_on: date
    source: str
    price_cents: int


async def import_subscribers(core: Core, data: bytes, order: Order) -> Imported:
    """Sound rows are taken and the rest listed. Running it again adds nobody twice."""
    await core.refresh()
    catalogue, result = core.revision.catalogue, Imported(order.dry_run)
    channel = named("channel", order.channel, catalogue.channels)
    table = await asyncio.to_thread(table_of_numbers, data, _COLUMNS, catalogue.country)
    _check_order(order, channel, table)
    people = await asyncio.to_thread(_read, core, table, order, channel, result)
    import_id = None
    for chunk in chunks(people):
        async with core.transaction() as tx:
            if tx.catalogue.channels.get(order.channel) != channel:
                raise Refusal("The channel was changed during the import. Run it again.")
            numbers = [person.msisdn for person in chunk]
            ids = {} if order.dry_run else await subscribers.lock_numbers(tx, numbers)
            rows = await tx.sql.fetch(_STANDING, numbers, order.channel, channel.shortcode)
            standing = dict(map(tuple, rows))
            for person in chunk:
                if reason := _REASONS.get(standing.get(person.msisdn, "")):
                    result.refuse(person.row, table.columns["number"], reason)
            welcome = [person for person in chunk if not standing.get(person.msisdn)]
            result.added += len(welcome)
            result.already_there += list(standing.values()).count("live")
            if welcome and not order.dry_run:
                import_id = import_id or await tx.sql.fetchval(
                    "INSERT INTO imports VALUES (DEFAULT, $1, $2, $3, $4, $5, $6) RETURNING id",
                    *(
                        order.channel,
                        sendable(order.file_name)[:255],
                        hashlib.sha256(data).digest(),
                    ),
                    *(order.vendor_registered, tx.now, audit.actor.get()),
                )
                await _subscribe(tx, import_id, order.channel, welcome, ids)
    result.refused.sort()
    return result


def _check_order(order: Order, channel: Channel, table: Table) -> None:
    wanting = []
    if not order.consented_on and "day" not in table.columns:
        wanting.append('the day of consent (a "consent date" column, or --consented-on)')
    if not order.source.strip() and "source" not in table.columns:
        wanting.append('where it was given (a "source" column, or --source)')
    if (
        channel.price_cents
        and order.price_cents is None
        and not {"price", "cents"} & table.columns.keys()
    ):
        wanting.append('the agreed price (a "price" column, or --price-cents)')
    if channel.price_cents and not order.vendor_registered:
        wanting.append(
            "your word that the vendor has these numbers registered (--vendor-registered)"
        )
    if wanting:
        raise Refusal(f"Nothing was imported. It needs {'; '.join(wanting)}.")


def _read(
    core: Core, table: Table, order: Order, channel: Channel, result: Imported
) -> list[_Person]:
    catalogue, calendar, columns = core.revision.catalogue, core.revision.calendar, table.columns
    people: dict[str, _Person] = {}
    for row in table.rows:
        try:
            msisdn = msisdn_in(row, columns["number"], catalogue.country)
            table.check_width(row)
            written = row.cell(columns.get("day"))
            day = day_in(written, calendar.zone) if written else order.consented_on
            source = sendable(row.text(columns.get("source")) or order.source).strip()
            if not day or day > calendar.day(core.clock.now()):
                raise Refusal("Its day of consent is missing, or in the future.")
            if not 0 < len(source) <= 500:
                raise Refusal("Its source of consent is missing, or over 500 characters.")
            if msisdn in people:
                raise Refusal(f"It is on row {people[msisdn].row.number} already.")
            price_cents = _price(catalogue, channel, row, columns, order.price_cents)
            people[msisdn] = _Person(row, msisdn, day, source, price_cents)
        except Refusal as refusal:
            result.refuse(row, columns["number"], refusal)
    return list(people.values())


def _price(
    catalogue: Catalogue, channel: Channel, row: Row, columns: dict[str, int], cents: int | None
) -> int:
    if not channel.price_cents:
        return 0
    if (written := row.cell(columns.get("cents", columns.get("price")))) != "":
        cents = cents_in(written, is_cents="cents" in columns)
    if cents is None:
        raise Refusal("Its agreed price is missing.")
    tariffs = {
        *catalogue.prices_of(channel),
        *(t for t in catalogue.tariffs_of(channel) if t > channel.price_cents),
    }
    if cents not in tariffs:
        raise Refusal(
            f"Its agreed price, {price_text(cents)}, is not one of the channel's tariffs."
        )
    return min(cents, channel.price_cents)


async def _subscribe(
    tx: Transaction, import_id: int, name: str, people: Sequence[_Person], ids: dict[str, int]
) -> None:
    channel = tx.catalogue.channels[name]
    numbered = await tx.sql.fetch(
        "SELECT nextval('message_ids') FROM generate_series(1, $1)", len(people)
    )
    transitions, evidence = [], []
    for person, (subscription_id,) in zip(people, numbered, strict=True):
        terms = replace(channel.terms(tx.revision.number), price_cents=person.price_cents)
        offer = Offer(name, channel.shortcode, terms, channel.activation_seconds)
        joined = join(None, offer, Request(subscription_id, ids[person.msisdn], None, None), tx.now)
        transitions.append(replace(joined, message_id=None))
        evidence.append((subscription_id, person.row.number, person.consented_on, person.source))
    await consent.record(tx, transitions)
    await execute_for(tx.sql, _EVIDENCE, evidence, import_id)
    await audit.record(tx, "subscribers imported", f"{len(people)} to {name}, import {import_id}")
