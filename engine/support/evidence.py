"""The evidence for a dispute as one document, which the printed page and the PDF both show.

A subscription's consent is given once, ahead of the charges that stand on it. A purchase has its
own with it.
"""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from engine.catalogue.model import Catalogue
from engine.errors import Cents, Refusal, joined, phrase
from engine.files.document import Document, Fact, Section
from engine.finance.charge_states import Sum
from engine.support.charges import Callback, ExplainedCharge, LedgerEntry
from engine.support.complaints import Evidence
from engine.support.consents import Consent
from engine.support.exchanges import Exchange, OurMessage

MOST_IN_A_PDF = 200  # laying these out keeps a core busy for some seconds


class Voice(NamedTuple):
    """How to write things. The console has the reader's language, and the API plain English."""

    say: Callable[[object], str] = format
    name: Callable[[str, str], str] = lambda value, _: value.replace("_", " ").capitalize()
    moment: Callable[[datetime], str] = lambda at: f"{at:%Y-%m-%d %H:%M:%S}"


async def document_of(evidence: Evidence, catalogue: Catalogue, voice: Voice) -> Document:
    return await asyncio.to_thread(_Writer(catalogue, voice).document, evidence)


async def as_pdf(evidence: Evidence, catalogue: Catalogue, voice: Voice) -> bytes:
    if len(evidence.charges) > MOST_IN_A_PDF:
        raise Refusal(
            phrase(
                "A PDF holds at most {count} charges. Choose fewer, or print the evidence page.",
                count=MOST_IN_A_PDF,
            )
        )
    return await asyncio.to_thread(_rendered, await document_of(evidence, catalogue, voice))


def _rendered(document: Document) -> bytes:
    from engine.files import pdf  # slow to import, and most nodes never need it

    return pdf.render(document)


class _Writer:
    def __init__(self, catalogue: Catalogue, voice: Voice) -> None:
        self._catalogue, self._voice = catalogue, voice
        self._say, self._name = voice.say, voice.name

    def document(self, evidence: Evidence) -> Document:
        company, charges = self._catalogue.company, evidence.charges
        business_id = company.business_id and phrase("Business ID {id}", id=company.business_id)
        days = [each.day for each in charges]
        made = phrase("{time} by {name}", time=self._at(evidence.made_at), name=evidence.made_by)
        facts = [
            (phrase("Phone number"), evidence.msisdn or phrase("Erased")),
            (phrase("Period"), joined(sorted({min(days), max(days)}), " – ")),
            (phrase("Time zone"), self._catalogue.timezone),
            (phrase("Compiled"), made),
        ]
        title = self._say(phrase("Evidence of charges"))
        return Document(
            title=title,
            issuer=[
                self._say(each) for each in (company.name, business_id, company.address) if each
            ],
            facts=[(self._say(label), self._say(value)) for label, value in facts],
            sections=[self._sums(evidence), *self._consents_and_charges(charges)],
            to_fill_in=[],
            footer=joined([title, evidence.msisdn], " · "),
            page_number="{page} / {pages}",
        )

    def _sums(self, evidence: Evidence) -> Section:
        def row(label: str, figures: Sum) -> list[str]:
            amounts = Cents(figures.billed_cents), Cents(figures.refunded_cents)
            written = (self._say(joined([each])) for each in amounts)
            return [self._say(label), str(figures.billed_count), *written]

        def label(figures: Sum) -> str:
            service = figures.service or phrase("No service")
            return phrase("{service}, {month:%Y-%m}", service=service, month=figures.first_day)

        headings = phrase("Service"), phrase("Charges"), phrase("Billed"), phrase("Refunded")
        return Section(
            title=self._say(phrase("Summary")),
            headings=[self._say(each) for each in headings],
            rows=[row(label(each), each) for each in evidence.sums],
            total=row(phrase("Total"), evidence.total),
        )

    def _consents_and_charges(self, charges: list[ExplainedCharge]) -> Iterator[Section]:
        numbers: dict[tuple[int, datetime], int] = {}
        for charge in charges:
            consent, number = charge.consent, None
            if consent and consent.subscription_id:
                if (key := (consent.subscription_id, consent.at)) not in numbers:
                    numbers[key] = len(numbers) + 1
                    yield self._subscription(numbers[key], consent, charge)
                number = numbers[key]
            yield self._charge(charge, number)

    def _subscription(self, number: int, consent: Consent, charge: ExplainedCharge) -> Section:
        callbacks = charge.consent_callbacks
        facts = [self._fact(phrase("Terms"), consent.terms_in_words)]
        facts += self._exchanges(consent.exchanges, callbacks)
        if imported := consent.imported:
            facts += [self._fact(label, value) for label, value in imported.in_words]
        if ending := consent.ending:
            reason = self._name(ending.reason, "ending")
            facts.append(self._fact(phrase("Ended"), f"{self._at(ending.at)} · {reason}"))
            facts += self._exchanges([ending.stop] if ending.stop else [], callbacks)
        title = phrase("Consent {number}: {service}", number=number, service=charge.service)
        return Section(title=self._say(title), note=self._say(consent.in_words), facts=facts)

    def _charge(self, charge: ExplainedCharge, consent_number: int | None) -> Section:
        said = [Exchange(charge.text, charge.message)]
        note: str
        if consent_number:
            note = phrase("It was pushed under consent {number}.", number=consent_number)
        elif charge.consent:
            note, said = charge.consent.in_words, charge.consent.exchanges
        else:
            note = phrase("No record of the consent was found.")
        facts = list(self._exchanges(said, [*charge.consent_callbacks, *charge.callbacks]))
        ledger = [self._entry(each) for each in charge.entries if each.quantity >= 0]
        facts.append(self._fact(phrase("Ledger"), joined(ledger, "\n")))
        if charge.flags:
            flags = [self._name(each.kind, "flag") for each in charge.flags]
            facts.append(self._fact(phrase("Flags"), ", ".join(flags)))
        title = phrase("Charge {id}: {price}", id=charge.id, price=Cents(charge.price_cents))
        whole = joined([title, charge.service, self._name(charge.state, "charge")], " · ")
        return Section(title=self._say(whole), note=self._say(note), facts=facts)

    def _exchanges(self, said: Iterable[Exchange], callbacks: list[Callback]) -> Iterator[Fact]:
        for exchange in said:
            if text := exchange.text:
                label = phrase("Their text to {shortcode}", shortcode=text.shortcode)
                yield self._words(label, text.sent_at or text.received_at, text.text)
                yield from self._callbacks(callbacks, text.id)
            if message := exchange.message:
                yield self._words(phrase("Our message"), message.at, message.content)
                yield self._fact(phrase("Delivery"), self._delivery(message))
                yield from self._callbacks(callbacks, message.id)

    def _words(self, label: str, at: datetime, words: str) -> Fact:
        heading = f"{self._say(label)}\n{self._at(at)}"
        if words:
            return Fact(heading, words, is_verbatim=True)
        return Fact(heading, self._say(phrase("The wording is no longer kept.")))

    def _delivery(self, message: OurMessage) -> str:
        state = self._name(message.state, "message")
        reason = message.reason and self._name(message.reason, "reason")
        return joined([message.settled_at and self._at(message.settled_at), state, reason], " · ")

    def _callbacks(self, callbacks: list[Callback], message_id: int) -> Iterator[Fact]:
        for each in callbacks:
            if each.message_id == message_id and each.raw:
                label = phrase("Callback from {gateway}", gateway=each.gateway)
                yield self._words(label, each.received_at, each.raw)

    def _entry(self, entry: LedgerEntry) -> str:
        amount = Cents(entry.amount_cents)
        state = self._name(entry.state, "charge")
        return joined([self._at(entry.recorded_at), state, amount, entry.made_by], " · ")

    def _fact(self, label: str, value: object) -> Fact:
        return Fact(self._say(label), self._say(value))

    def _at(self, moment: datetime) -> str:
        return self._voice.moment(moment.astimezone(ZoneInfo(self._catalogue.timezone)))
