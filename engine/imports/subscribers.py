"""Importing subscribers who gave their consent elsewhere."""

import asyncio
import hashlib
from collections.abc import Sequence
from datetime import date, datetime
from functools import partial

from msgspec import Struct
from msgspec.structs import replace

from engine.catalogue.model import Channel
from engine.consent import changes, standings
from engine.core import Core, Transaction
from engine.database.pool import execute_for
from engine.errors import Refusal, joined, named, phrase
from engine.files.choices import NO_CHOICES, Choices
from engine.files.isolation import Source, as_file
from engine.files.tables import Row
from engine.imports.lists import Imported, importing
from engine.imports.subscriber_reading import ListTerms, Person, read_subscribers
from engine.records import subscribers
from engine.sms.text import sendable
from engine.staff import audit
from subscriptions.consent import Offer, Request
from subscriptions.gate import Changes, Evidence, Gate, Ruling, Standing, rule_on

_LATER = phrase("Only a row with a later day of consent of its own can bring it back.")
_REFUSALS = {
    Ruling.BLOCKED: phrase("It is on the block list."),
    Ruling.STOPPED: joined([phrase("It has sent STOP."), _LATER]),
    Ruling.ERASED: joined([phrase("It has been erased."), _LATER]),
    Ruling.ENDED: phrase("Its subscription has ended since that day of consent."),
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
    choices: Choices = NO_CHOICES


async def import_subscribers(core: Core, data: Source, order: Order) -> Imported:
    """Takes the sound rows and lists the rest. Running it again adds nobody twice."""
    await core.refresh()
    channel = named("channel", order.channel, core.revision.catalogue.channels)
    reading = partial(read_subscribers, terms=_terms(core, order, channel), choices=order.choices)
    digest = await asyncio.to_thread(_digest_of, data)
    async with importing(core, "subscribers", data, reading, Person, dry_run=order.dry_run) as read:
        run = _Run(order, digest, read.result)
        async for people in read.batches():
            async with core.transaction() as tx:
                if tx.catalogue.channels.get(order.channel) != channel:
                    raise Refusal(
                        phrase("The channel was changed during the import. Run it again.")
                    )
                await run.take(tx, people)
    read.result.refused.sort()
    return read.result


class _Run:
    """One import, which takes its rows to the gate a chunk at a time."""

    def __init__(self, order: Order, digest: bytes, result: Imported) -> None:
        self._order = order
        self._digest = digest
        self._result = result
        self._id: int | None = None

    async def take(self, tx: Transaction, people: Sequence[Person]) -> None:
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
        people: Sequence[Person],
        known: dict[str, Standing],
        first_at: datetime | None,
    ) -> list[Person]:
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
                row = Row(person.row_number, [person.written_number])
                self._result.refuse(row, 0, _REFUSALS[ruling])
        return admitted

    async def _subscribe(
        self, tx: Transaction, people: Sequence[Person], known: dict[str, Standing]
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
                (subscription_id, person.row_number, person.consented_on, person.source)
            )
        await changes.save(tx, decided)
        await execute_for(tx.sql, _EVIDENCE, evidence, self._id)
        subject = f"{len(people)} to {order.channel}, import {self._id}"
        await audit.record(tx, "subscribers imported", subject)

    def _offer(self, tx: Transaction, price_cents: int) -> Offer:
        terms = tx.catalogue.channels[self._order.channel].terms(tx.revision.number)
        terms = replace(terms, price_cents=price_cents)
        return tx.revision.offer_of(self._order.channel, terms)


def _terms(core: Core, order: Order, channel: Channel) -> ListTerms:
    catalogue, calendar = core.revision.catalogue, core.revision.calendar
    dearer = (each for each in catalogue.tariffs_of(channel) if each > channel.price_cents)
    return ListTerms(
        country=catalogue.country,
        zone=calendar.zone,
        today=calendar.day(core.clock.now()),
        channel_price_cents=channel.price_cents,
        tariffs_cents=frozenset((*catalogue.prices_of(channel), *dearer)),
        consented_on=order.consented_on,
        source=order.source,
        price_cents=order.price_cents,
        vendor_registered=order.vendor_registered,
    )


def _digest_of(data: Source) -> bytes:
    file, digest = as_file(data), hashlib.sha256()
    file.seek(0)
    while piece := file.read(2**20):
        digest.update(piece)
    return digest.digest()
