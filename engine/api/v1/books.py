"""A month's documents, the check of a statement's payout, and payments."""

from litestar import Response, get, post
from litestar.params import FromPath, FromQuery, JSONBody
from litestar.response import Stream

from engine.api.parameters import Cursor, Id, IdempotencyKey, Limit, Sort, TheCore
from engine.api.v1.finance import FINANCE, Format, table
from engine.finance import month_statement, netvisor, owed, payments, payout_check
from engine.finance.periods import parse_month
from engine.records.paging import PAGE_SIZE, Page


def _attachment(content: bytes, name: str) -> Response[bytes]:
    return Response(content, headers={"Content-Disposition": f'attachment; filename="{name}"'})


@get("/months/{month:str}/pdf", media_type="application/pdf", opt=FINANCE)
async def month_as_pdf(core: TheCore, month: FromPath[str]) -> Response[bytes]:
    """The statement to sign and file. That of an open month is marked as a draft."""
    content = await month_statement.as_pdf(core, parse_month(month))
    return _attachment(content, f"statement-{month}.pdf")


@get("/months/{month:str}/netvisor", media_type="application/zip", opt=FINANCE)
async def month_for_netvisor(core: TheCore, month: FromPath[str]) -> Response[bytes]:
    """A closed month's vouchers, each as a request for Netvisor's accounting.nv."""
    return _attachment(await netvisor.export(core, parse_month(month)), f"netvisor-{month}.zip")


@get("/statements/{statement_id:int}/payout", opt=FINANCE)
async def check_payout(core: TheCore, statement_id: Id, form: Format = "json") -> Stream:
    """The statement's payout column and fees, against the payout that we expect."""
    sheet = await payout_check.checked(core, statement_id)
    return await table(sheet, f"payout-check-{statement_id}", form)


@post("/payments", opt=FINANCE)
async def record_payment(
    core: TheCore, data: JSONBody[payments.NewPayment], key: IdempotencyKey = None
) -> payments.Payment:
    """What the gateway has paid for a month, with VAT. A negative amount takes back a mistake."""
    return await payments.record(core, data, idempotency_key=key)


@get("/payments", opt=FINANCE)
async def list_payments(
    core: TheCore,
    cursor: Cursor = None,
    limit: Limit = PAGE_SIZE,
    month: FromQuery[str | None] = None,
    sort: Sort = None,
) -> Page[payments.Payment]:
    """It sorts by id, paid_on or amount."""
    return await payments.listed(core, cursor, limit, month=month, sort=sort)


@get("/payments/owed", opt=FINANCE)
async def owed_by_month(core: TheCore, form: Format = "json") -> Stream:
    return await table(await owed.as_sheet(core), "owed", form)


ROUTES = [
    *(month_as_pdf, month_for_netvisor, check_payout),
    *(record_payment, list_payments, owed_by_month),
]
