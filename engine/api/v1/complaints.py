"""A complaint: the charge, the conversation, the evidence, and a request for a refund."""

from typing import Annotated, Literal

from litestar import Response, get, post
from litestar.params import FromPath, FromQuery, JSONBody, QueryParameter
from msgspec import Meta, Struct

from engine.api.guard import ANY_ROLE, only
from engine.api.parameters import Cursor, Id, IdempotencyKey, Limit, Sort, TheCore
from engine.finance import refund_requests
from engine.finance.charge_states import Group
from engine.finance.refund_requests import RefundRequest
from engine.records.paging import PAGE_SIZE, Page
from engine.staff.access import Role
from engine.support import charges, complaints, conversation, evidence

FINANCE = only(Role.FINANCE)


@get("/charges/{charge_id:int}", opt=ANY_ROLE)
async def get_charge(core: TheCore, charge_id: Id) -> charges.ExplainedCharge:
    """With its text or push, its consent, each raw callback, and its entries and refunds."""
    return await charges.one(core, charge_id)


@get("/subscribers/{msisdn:str}/conversation", opt=ANY_ROLE)
async def get_conversation(
    core: TheCore,
    msisdn: FromPath[str],
    month: FromQuery[str | None] = None,
    service: FromQuery[str | None] = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_SIZE,
) -> Page[conversation.ConversationRow]:
    """The latest first, with one row for each charge. A month or a service leaves only those."""
    group = None if month is None and service is None else Group(month, service)
    return await conversation.rows(core, msisdn, cursor, limit, group)


@get("/evidence", opt=ANY_ROLE)
async def get_evidence(
    core: TheCore,
    charge: FromQuery[list[Annotated[int, Meta(ge=0, le=2**53)]] | None] = None,
    msisdn: FromQuery[str | None] = None,
    month: FromQuery[str | None] = None,
    service: FromQuery[str | None] = None,
    form: Annotated[Literal["json", "pdf"], QueryParameter(name="format")] = "json",
) -> Response[complaints.Evidence | bytes]:
    """For a dispute: of some charges, or of a number's, perhaps only of a month or a service."""
    has_group = not charge or month is not None or service is not None
    groups = [Group(month, service)] if has_group else []
    selection = complaints.Selection(charge_ids=charge or [], msisdn=msisdn, groups=groups)
    found = await complaints.evidence(core, selection)
    if form == "json":
        return Response(found)
    pdf = await evidence.as_pdf(found, core.revision.catalogue, evidence.Voice())
    headers = {"Content-Disposition": 'attachment; filename="evidence.pdf"'}
    return Response(pdf, media_type="application/pdf", headers=headers)


@post("/refund-requests", opt=ANY_ROLE)
async def ask_for_refund(
    core: TheCore, data: JSONBody[complaints.NewRefundRequest], key: IdempotencyKey = None
) -> RefundRequest:
    """It leaves out the charges that have nothing to refund, or wait in another request."""
    return await complaints.ask_for_refund(core, data, idempotency_key=key)


@get("/refund-requests", opt=ANY_ROLE)
async def list_refund_requests(
    core: TheCore,
    wanted: Annotated[refund_requests.State | None, QueryParameter(name="state")] = None,
    sort: Sort = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_SIZE,
) -> Page[RefundRequest]:
    """It can be sorted by `time` or `amount`."""
    return await refund_requests.listed(core, wanted, cursor, limit, sort=sort)


@get("/refund-requests/{request_id:int}", opt=ANY_ROLE)
async def get_refund_request(core: TheCore, request_id: Id) -> RefundRequest:
    async with core.database.connection() as sql:
        return await refund_requests.one(sql, request_id)


@post("/refund-requests/{request_id:int}/approve", status_code=200, opt=FINANCE)
async def approve_refund_request(core: TheCore, request_id: Id) -> RefundRequest:
    """Records a refund of all that is left of each charge. It does not pay them."""
    return await refund_requests.approve(core, request_id)


class Declining(Struct, frozen=True, forbid_unknown_fields=True):
    why: str


@post("/refund-requests/{request_id:int}/decline", status_code=200, opt=FINANCE)
async def decline_refund_request(
    core: TheCore, request_id: Id, data: JSONBody[Declining]
) -> RefundRequest:
    return await refund_requests.decline(core, request_id, data.why)


ROUTES = [
    *(get_charge, get_conversation, get_evidence),
    *(ask_for_refund, list_refund_requests, get_refund_request),
    *(approve_refund_request, decline_refund_request),
]
EXAMPLES = {
    "ask_for_refund": {
        "msisdn": "040 123 4567",
        "groups": [{"month": "2026-12", "service": "horoscope"}],
        "why": "A child had subscribed",
    },
    "decline_refund_request": {"why": "They confirmed the price with an OK"},
}
