"""The overview: what needs attention, the checks, and pausing all sending."""

import re

from msgspec import Struct

from engine.api.guard import ANY_ROLE, only
from engine.console.news import DONE, news
from engine.console.visit import Html, Visit, action, go, page
from engine.errors import phrase
from engine.operations import hold, overview, status, verify
from engine.operations.checkups import Checkup
from engine.records import flags
from engine.records.flags import Kind
from engine.staff.access import Role

PAUSED = news(phrase("All sending is paused, on every node."))
RESUMED = news(phrase("Sending goes on."))
RESUMED_BUT = news(
    phrase("Sending goes on. Pushes that may have gone already stay paused: see Pushes.")
)
OPERATORS = only(Role.OPERATOR)


class Remedy(Struct, frozen=True):
    words: str
    path: str
    role: Role  # that can see to it


_REFUND = Remedy(phrase("Refund them"), "/finance/corrections", Role.FINANCE)
_STATEMENT = Remedy(phrase("Check the gateway's statement"), "/finance/statements", Role.FINANCE)
_GATEWAYS = Remedy(phrase("Check the gateway"), "/catalogue/gateways", Role.ADMIN)
_REMEDIES = {
    **dict.fromkeys(flags.FOR_REFUND, _REFUND),
    Kind.REPORTS_DISAGREE: _STATEMENT,
    Kind.UNKNOWN_REPORT: _STATEMENT,
    Kind.ID_CONFLICT: _STATEMENT,
    Kind.NUMBER_CHANGED: _STATEMENT,
    Kind.UNKNOWN_STATUS: _STATEMENT,
    Kind.NOT_RECEIVING: _GATEWAYS,
    Kind.UNREADABLE: _GATEWAYS,
    Kind.NO_REPORT_URL: _GATEWAYS,
    Kind.INCOMPLETE: _GATEWAYS,
    Kind.LOW_CREDIT: Remedy(phrase("Top up with the vendor"), "/catalogue/gateways", Role.ADMIN),
    Kind.UNKNOWN_SHORTCODE: Remedy(
        phrase("Add the shortcode"), "/catalogue/shortcodes", Role.OPERATOR
    ),
    Kind.CONTENT_FAILED: Remedy(phrase("Check its URL"), "/catalogue/keywords", Role.OPERATOR),
    Kind.POOL_EMPTY: Remedy(phrase("Import more codes"), "/imports", Role.OPERATOR),
    Kind.NO_CONTENT: Remedy(phrase("Give it texts"), "/catalogue/schedules", Role.OPERATOR),
    Kind.MISSED_SLOT: Remedy(phrase("Send a push by hand"), "/pushes/new", Role.OPERATOR),
    Kind.LOOP: Remedy(phrase("Read the texts"), "/inbox", Role.OPERATOR),
    Kind.LOST_PUSH: Remedy(phrase("Do not repeat it"), "/pushes", Role.OPERATOR),
    Kind.WEBHOOK_FAILED: Remedy(phrase("Replay the events"), "/catalogue/webhooks", Role.ADMIN),
}


def _page_of(kind: str, subject: str) -> str | None:
    """Of a flag's subject, if that is a message."""
    found = re.fullmatch(r"message (\d+)", subject)
    return found and f"/{'charges' if kind in flags.FOR_REFUND else 'messages'}/{found[1]}"


@page("", ANY_ROLE)
async def home(visit: Visit) -> Html:
    if not visit.may("operator", "finance"):
        return go("/subscribers")
    return visit.render(
        "overview",
        figures=await overview.overview(visit.core),
        status=await status.status(visit.core),
        remedies=_REMEDIES,
        page_of=_page_of,
        for_refund=flags.FOR_REFUND,
        promises=verify.PROMISES,
    )


@action("/dismiss", OPERATORS, home)
async def dismiss(visit: Visit) -> Html:
    await status.dismiss(visit.core, visit.typed("kind", Kind))
    return go("", DONE)


@action("/probe", OPERATORS, home)
async def probe(visit: Visit) -> Html:
    await status.probe_now(visit.core, visit.field("gateway"))
    return go("", DONE)


@action("/checks", only(Role.OPERATOR, Role.FINANCE), home)
async def run_check(visit: Visit) -> Html:
    await visit.request.app.state.node.examiner.start(visit.typed("which", Checkup))
    return go("")


@page("/sending/pause", OPERATORS)
async def pause_form(visit: Visit) -> Html:
    return visit.render("pause", longest_reason=hold.LONGEST_REASON)


@action("/sending/pause", OPERATORS, pause_form)
async def pause(visit: Visit) -> Html:
    await hold.pause(visit.core, visit.field("reason") or hold.USUAL_REASON)
    return go("", PAUSED)


@action("/sending/resume", OPERATORS, home)
async def resume(visit: Visit) -> Html:
    stops_entered = "stops_entered" in visit.form
    paused = await hold.resume(visit.core, stops_entered=stops_entered, role=visit.who.role)
    return go("", RESUMED_BUT if paused else RESUMED)
