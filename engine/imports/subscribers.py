"""Importing subscribers who gave their consent elsewhere."""

import asyncio
import hashlib
from collections.abc import Sequence
from datetime import date, datetime

from msgspec import Struct
from msgspec.structs import replace

from billing.money import price_text
from engine.catalogue.model import Catalogue, Channel
from engine.consent import changes, standings
from engine.core import Core, Transaction
from engine.database.pool import chunks, execute_for
from engine.errors import Refusal, named
from engine.files.cells import cents_in, day_in, msisdn_in
from engine.files.tables import Row, Table
from engine.imports.lists import Imported, table_of_numbers
from engine.records import subscribers
from engine.sms.text import sendable
from engine.staff import audit
from subscriptions.consent import Offer, Request
from subscriptions.gate import Changes, Evidence, Gate, Ruling, Standing, rule_on

_COLUMNS = {
    "day": (
        *("consentdate", "consentedon", "consentedat", "consent", "date", "joined", "optindate"),
        *("suostumuspäivä", "suostumuspvm", "päivämäärä", "päivä", "pvm", "datum"),
    ),
    "source": ("consentsource", "source", "lähde", "suostumuksenlähde", "källa"),
    "cents": ("pricecents", "agreedpricecents"),
    "price": ("agreedprice", "price", "priceeur", "hinta", "pris"),
}

_LATER = "Only a row with a later day of consent of its own can bring it back."
_REFUSALS = {
    Ruling.BLOCKED: "It is on the block list.",
    Ruling.STOPPED: f"It has sent STOP. {_LATER}",
    Ruling.ERASED: f"It has been erased. {_LATER}",
    Ruling.ENDED: "Its subscription has ended since that day of consent.",
}

_FIRST_IMPORTED = "SELECT min(imported_at) FROM imports WHERE file_digest = $1"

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
    has_own_day: bool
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
    run = _Run(order, hashlib.sha256(data).digest(), table.columns["number"], result)
    for chunk in chunks(people):
        async with core.transaction() as tx:
            if tx.catalogue.channels.get(order.channel) != channel:
                raise Refusal("The channel was changed during the import. Run it again.")
            await run.take(tx, chunk)
    result.refused.sort()
    return result


class _Run:
    """One import, which takes its rows to the gate a chunk at a time."""

    def __init__(self, order: Order, digest: bytes, number_column: int, result: Imported) -> None:
        self._order = order
        self._digest = digest
        self._number_column = number_column
        self._result = result
        self._id: int | None = None

    async def take(self, tx: Transaction, people: Sequence[_Person]) -> None:
        """It looks before it locks, since a lock would store the number of someone erased."""
        first_at = await tx.sql.fetchval(_FIRST_IMPORTED, self._digest)
        known = await standings.look_up(tx, [person.msisdn for person in people])
        welcome = self._admitted(tx, people, known, first_at)
        if welcome and not self._order.dry_run:
            ids = await subscribers.lock_numbers(tx, [person.msisdn for person in welcome])
            locked = await standings.load(tx, list(ids.values()))
            known = {msisdn: locked[each] for msisdn, each in ids.items()}
            if welcome := self._admitted(tx, welcome, known, first_at):
                await self._subscribe(tx, welcome, known)
        self._result.added += len(welcome)

    def _admitted(
        self,
        tx: Transaction,
        people: Sequence[_Person],
        known: dict[str, Standing],
        first_at: datetime | None,
    ) -> list[_Person]:
        """No consent in a file is later than when we first saw that file, whatever is typed in."""
        admitted = []
        for person in people:
            given_at = tx.revision.calendar.start_of(person.consented_on)
            evidence = Evidence.LIST if person.has_own_day else Evidence.UNDATED_LIST
            offer = self._offer(tx, person.price_cents)
            ruling = rule_on(
                known[person.msisdn], offer, evidence, min(given_at, first_at or given_at)
            )
            if ruling is Ruling.JOIN:
                admitted.append(person)
            elif ruling is Ruling.STAY:
                self._result.already_there += 1
            else:
                self._result.refuse(person.row, self._number_column, _REFUSALS[ruling])
        return admitted

    async def _subscribe(
        self, tx: Transaction, people: Sequence[_Person], known: dict[str, Standing]
    ) -> None:
        order = self._order
        self._id = self._id or await tx.sql.fetchval(
            "INSERT INTO imports VALUES (DEFAULT, $1, $2, $3, $4, $5, $6) RETURNING id",
            *(order.channel, sendable(order.file_name)[:255], self._digest),
            *(order.vendor_registered, tx.now, audit.actor.get()),
        )
        numbered = await tx.sql.fetch(
            "SELECT nextval('message_ids') FROM generate_series(1, $1)", len(people)
        )
        decided, evidence = Changes(), []
        for person, (subscription_id,) in zip(people, numbered, strict=True):
            standing = known[person.msisdn]
            request = Request(subscription_id, standing.subscriber_id, None, None)
            gate = Gate(standing, tx.now, decided)
            gate.join(self._offer(tx, person.price_cents), request, by_text=False)
            evidence.append(
                (subscription_id, person.row.number, person.consented_on, person.source)
            )
        await changes.save(tx, decided)
        await execute_for(tx.sql, _EVIDENCE, evidence, self._id)
        subject = f"{len(people)} to {order.channel}, import {self._id}"
        await audit.record(tx, "subscribers imported", subject)

    def _offer(self, tx: Transaction, price_cents: int) -> Offer:
        terms = tx.catalogue.channels[self._order.channel].terms(tx.revision.number)
        terms = replace(terms, price_cents=price_cents)
        return tx.revision.offer_of(self._order.channel, terms)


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
            people[msisdn] = _Person(row, msisdn, day, bool(written), source, price_cents)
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
