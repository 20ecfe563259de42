"""What a text would lead to, and what a text looks like as SMS. Neither has any effect."""

from msgspec import Struct

from billing import ledger_store
from billing.money import percent
from billing.vat import rate_on, vat_in
from engine.core import Core
from engine.errors import Refusal, named, phrase
from engine.gateways.adapter import Incoming
from engine.inbound import recent
from engine.inbound.accounts import complete
from engine.inbound.case import Account, Case, Code, Outcome
from engine.inbound.decision import decide_message
from engine.inbound.readings import read_from
from engine.records import keyword_events, subscribers
from engine.sms.numbers import parse_msisdn
from engine.sms.parts import Measure, length_warning, measure
from engine.sms.text import MAX_TEXT_LENGTH


class Question(Struct, frozen=True, forbid_unknown_fields=True):
    shortcode: str
    text: str
    msisdn: str | None = None  # whose consent and spending to go by; by default a stranger's


class Price(Struct, frozen=True):
    gross_cents: int
    vat_cents: int
    vat_percent: float


class Sms(Struct, frozen=True):
    text: str
    size: Measure
    warning: str | None


class Prediction(Struct, frozen=True):
    outcome: Outcome
    service: str | None
    reply: Sms | None
    is_more_than_text: bool
    price: Price


def as_sms(core: Core, text: str) -> Sms:
    text = core.revision.catalogue.outgoing(text[: 2 * MAX_TEXT_LENGTH])
    return Sms(text, measure(text), length_warning(text))


def priced(core: Core, cents: int, own_basis_points: int | None = None) -> Price:
    calendar = core.revision.calendar
    rate = rate_on(calendar.day(core.clock.now()), calendar.vat_rates)
    rate = rate if own_basis_points is None else own_basis_points
    return Price(cents, vat_in(cents, rate), percent(rate))


async def what_would_happen(core: Core, question: Question) -> Prediction:
    """The real decision, in a transaction that is undone. No content server is called."""
    if len(question.text) > MAX_TEXT_LENGTH:
        raise Refusal(phrase("The text is over {most} characters.", most=MAX_TEXT_LENGTH))
    async with core.transaction() as tx:
        shortcode = named("shortcode", question.shortcode, tx.catalogue.shortcodes)
        msisdn = parse_msisdn(question.msisdn, tx.catalogue.country) if question.msisdn else ""
        message = Incoming(None, msisdn, question.shortcode, question.text, None, None, b"")
        await tx.sql.execute("SAVEPOINT trial")
        account = Account(0)
        if msisdn:
            owner = (await subscribers.lock_numbers(tx, [msisdn]))[msisdn]
            spent = await ledger_store.spent(tx.sql, [owner], tx.revision.calendar.day(tx.now))
            account = Account(owner, bool(await subscribers.blocked(tx, [owner])), spent[owner])
        await keyword_events.catch_up(tx)
        await recent.load(tx, [account])
        _, request = read_from(tx, shortcode.gateway, message, account)
        stock = await complete(tx, [(account, request)])
        await tx.sql.execute("ROLLBACK TO trial")
    samples = {pool: [Code(0, "SAMPLE") for _ in codes] for pool, codes in stock.items()}
    account.kept_codes = {pool: [Code(0, "SAMPLE")] for pool in account.kept_codes}
    decision = decide_message(
        Case(0, message, shortcode, request), account, samples, tx.revision, tx.now
    )
    cents = decision.reply_cents or decision.prepaid_cents
    if decision.outcome is Outcome.NEEDS_CONTENT:
        keyword = tx.catalogue.keywords.get(decision.service or "")
        cents = (keyword.price_cents if keyword else 0) or shortcode.price_cents
    reply = as_sms(core, decision.reply) if decision.reply else None
    price = priced(core, cents, decision.own_vat_basis_points)
    return Prediction(decision.outcome, decision.service, reply, bool(decision.extras), price)
