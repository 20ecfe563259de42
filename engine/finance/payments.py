"""Recording what the gateway has paid. A payment is never changed; a negative one takes it back."""

from datetime import date, datetime

from msgspec import Struct, convert

from billing.money import price_text
from engine.core import Core, Transaction
from engine.errors import Cents, Conflict, Refusal, phrase
from engine.finance.periods import parse_day, parse_month
from engine.records import idempotency
from engine.records.paging import Page, order_of, page_of
from engine.staff import audit

MAX_AMOUNT_CENTS = 10**11
MAX_REFERENCE_LENGTH = 200

# Records a payment, unless the very same one is there.
_RECORD = """
    INSERT INTO payments (month, paid_on, amount_cents, reference, recorded_at, recorded_by)
    VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING RETURNING id
"""

_PAYMENTS = """
    SELECT id, to_char(month, 'YYYY-MM') AS month, paid_on, amount_cents, reference, recorded_at,
           recorded_by
    FROM payments
"""


class NewPayment(Struct, frozen=True, forbid_unknown_fields=True):
    month: str  # whose revenue it pays
    amount_cents: int  # as it came to the bank account, so with VAT
    paid_on: str
    reference: str = ""


class Payment(Struct, frozen=True):
    id: int
    month: str
    paid_on: date
    amount_cents: int
    reference: str
    recorded_at: datetime
    recorded_by: str


async def record(core: Core, new: NewPayment, *, idempotency_key: str | None = None) -> Payment:
    async with core.transaction() as tx:
        number = await idempotency.once(
            tx, "payment", idempotency_key, new, lambda: _record(tx, new)
        )
        [row] = await tx.sql.fetch(f"{_PAYMENTS} WHERE id = $1", number)
    return convert(dict(row), Payment)


async def _record(tx: Transaction, new: NewPayment) -> int:
    month, paid_on = (
        parse_month(new.month).first,
        parse_day(phrase("The day of payment"), new.paid_on),
    )
    reference = new.reference.strip()
    if not 0 < abs(new.amount_cents) <= MAX_AMOUNT_CENTS:
        most = Cents(MAX_AMOUNT_CENTS)
        raise Refusal(
            phrase("The amount must not be nothing, and may be at most {most}.", most=most)
        )
    if len(reference) > MAX_REFERENCE_LENGTH or not reference.isprintable():
        raise Refusal(
            phrase(
                "The reference is one line of up to {most} characters.", most=MAX_REFERENCE_LENGTH
            )
        )
    if paid_on > tx.revision.calendar.day(tx.now):
        raise Refusal(
            phrase(
                "{paid_on} has not come yet. Record a payment once it has been made.",
                paid_on=paid_on,
            )
        )
    if paid_on < month:
        raise Refusal(
            phrase(
                "{paid_on} is before {month:%Y-%m}, the month that it would pay for.",
                paid_on=paid_on,
                month=month,
            )
        )
    number = await tx.sql.fetchval(
        _RECORD, month, paid_on, new.amount_cents, reference, tx.now, audit.actor.get()
    )
    if number is None:
        raise Conflict(
            phrase(
                "This payment has been recorded already. If there were two, give another reference."
            )
        )
    await audit.record(tx, "payment recorded", f"{price_text(new.amount_cents)} for {new.month}")
    return int(number)


async def listed(
    core: Core, cursor: int | None, limit: int, *, month: str | None = None, sort: str | None = None
) -> Page[Payment]:
    query = f"{_PAYMENTS} WHERE month = coalesce($1, month)"
    first_day = parse_month(month).first if month else None
    order = order_of(sort, "payments", {"id": "id", "paid_on": "paid_on", "amount": "amount_cents"})
    return await page_of(core, Payment, query, cursor, limit, first_day, order=order)
