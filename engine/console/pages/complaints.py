"""Some charges of one subscriber: asking for their refund, deciding that, and their evidence."""

import re
from datetime import datetime
from typing import Any, cast, get_args
from urllib.parse import quote

from babel import dates
from litestar import Response

from engine.api.guard import ANY_ROLE, only
from engine.console import formats, language
from engine.console.news import news
from engine.console.visit import Html, Visit, action, go, page
from engine.errors import Refusal, phrase
from engine.finance import charge_states, corrections, refund_requests
from engine.finance.charge_states import Group
from engine.records.paging import PAGE_SIZE
from engine.staff.access import Role
from engine.support import complaints, evidence, lookups
from engine.support.unsubscribing import unsubscribe

FINANCE = only(Role.FINANCE)
_ASKED = news(phrase("Finance has been asked for the refund. Its answer will show on this page."))
_APPROVED = news(
    phrase("The request is approved and its refunds recorded. They still have to be paid.")
)
_DECLINED = news(phrase("The request is declined."))


def _ids(written: list[str]) -> list[int]:
    ids = ",".join(written).split(",") if written else []
    if not all(re.fullmatch("[0-9]{1,15}", each) for each in ids):
        raise Refusal(phrase("A charge is named by its id, which is a whole number."))
    return [int(each) for each in ids]


def group_in(written: str) -> Group:
    """From `2026-12/horoscope`, where either half may be `*`."""
    month, _, service = written.partition("/")
    return Group(None if month == "*" else month, None if service == "*" else service)


async def _selection(visit: Visit) -> complaints.Selection:
    """What was ticked on a subscriber's page, or else all of a request's charges."""
    if request_ids := _ids(visit.query.getall("request", [])):
        async with visit.core.database.connection() as sql:
            request = await refund_requests.one(sql, request_ids[0])
        return complaints.Selection(charge_ids=request.charge_ids)
    return complaints.Selection(
        charge_ids=_ids(visit.query.getall("charge", [])),
        msisdn=visit.query.get("number"),
        groups=[group_in(each) for each in visit.query.getall("group", [])],
    )


def _refused(visit: Visit, refusal: Refusal) -> Html:
    """With the way back to the subscriber, to choose again."""
    visit.error = refusal
    return visit.render("nothing_chosen")


@page("/refund-requests/new", ANY_ROLE)
async def review(visit: Visit) -> Html:
    try:
        chosen = await complaints.chosen(visit.core, await _selection(visit))
    except Refusal as refusal:
        return _refused(visit, refusal)
    asked = [each for each in chosen.charges if each.can_be_requested]
    if not asked:
        return _refused(visit, Refusal(refund_requests.why_none_can_be_requested(chosen.charges)))
    theirs = (
        (await lookups.subscriber(visit.core, chosen.msisdn)).subscriptions if chosen.msisdn else []
    )
    return visit.render(
        "refund_review",
        chosen=chosen,
        asked=asked,
        sums=charge_states.sums_of(asked),
        live=[each.channel for each in theirs if each.state != "ended"],
    )


@action("/refund-requests/new", ANY_ROLE, review)
async def ask(visit: Visit) -> Html:
    """It asks for the very charges that the review showed."""
    order = complaints.NewRefundRequest(
        charge_ids=_ids(visit.fields("charges")), why=visit.field("why")
    )
    if "unsubscribe" in visit.form and visit.may("operator", "support"):
        corrections.checked_reason(order.why)  # so that a refused form has changed nothing
        if msisdn := (await complaints.chosen(visit.core, order)).msisdn:
            await unsubscribe(visit.core, msisdn)
    request = await complaints.ask_for_refund(
        visit.core, order, idempotency_key=visit.field("key") or None
    )
    if request.msisdn:
        return go(f"/subscribers/{quote(request.msisdn, '')}", _ASKED)
    return go(f"/refund-requests/{request.id}", _ASKED)


@page("/refund-requests", ANY_ROLE)
async def listing(visit: Visit) -> Html:
    """Finance starts from those that wait, and the others from all."""
    state: Any = visit.query.get("state", "waiting" if visit.may("finance") else "all")
    state = state if state in get_args(refund_requests.State) else None
    listed = await refund_requests.listed(
        visit.core, state, visit.cursor, PAGE_SIZE, sort=visit.query.get("sort")
    )
    async with visit.core.database.connection() as sql:
        waiting = await refund_requests.waiting(sql)
    return visit.render("refund_requests", page=listed, state=state, waiting=waiting)


@page("/refund-requests/{id:int}", ANY_ROLE)
async def one(visit: Visit) -> Html:
    async with visit.core.database.connection() as sql:
        request = await refund_requests.one(sql, visit.id())
        charges = await charge_states.by_id(sql, request.charge_ids)
    return visit.render("refund_request", request=request, charges=list(charges.values()))


@action("/refund-requests/{id:int}/approve", FINANCE, one)
async def approve(visit: Visit) -> Html:
    await refund_requests.approve(visit.core, visit.id())
    return go(f"/refund-requests/{visit.id()}", _APPROVED)


@action("/refund-requests/{id:int}/decline", FINANCE, one)
async def decline(visit: Visit) -> Html:
    await refund_requests.decline(visit.core, visit.id(), visit.field("why"))
    return go(f"/refund-requests/{visit.id()}", _DECLINED)


def _to_the_second(at: datetime) -> str:
    locale = language.locale.get()
    return " ".join(dates.format_skeleton(each, at, locale=locale) for each in ("yMMMd", "Hms"))


@page("/evidence", ANY_ROLE)
async def dispute(visit: Visit) -> Html:
    """With nothing ticked, it is of all the subscriber's charges."""
    try:
        selection = await _selection(visit)
        if selection.msisdn and not (selection.charge_ids or selection.groups):
            selection = complaints.Selection(msisdn=selection.msisdn, groups=[Group()])
        found = await complaints.evidence(visit.core, selection)
    except Refusal as refusal:
        return _refused(visit, refusal)
    voice = evidence.Voice(formats.said, formats.named, _to_the_second)
    catalogue = visit.core.revision.catalogue
    if visit.query.get("format") != "pdf":
        return visit.render(
            "evidence",
            document=await evidence.document_of(found, catalogue, voice),
            msisdn=found.msisdn,
            fits_a_pdf=len(found.charges) <= evidence.MOST_IN_A_PDF,
        )
    headers = {"Content-Disposition": 'attachment; filename="evidence.pdf"'}
    pdf = await evidence.as_pdf(found, catalogue, voice)
    return cast(Html, Response(pdf, media_type="application/pdf", headers=headers))
