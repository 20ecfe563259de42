"""The overview, and what needs attention."""

from engine.api.guard import ANY_ROLE, only
from engine.console.visit import Html, Visit, action, go, page
from engine.operations import overview, status
from engine.records import flags
from engine.staff.access import Role

_REFUND = ("Refund them", "/finance/corrections", "finance")
_STATEMENT = ("Check the gateway's statement", "/finance/statements", "finance")
_GATEWAYS = ("Check the gateway", "/catalogue/gateways", "admin")

# What it is, and the remedy: its words, its page, and the role that can see to it.
_TROUBLES = {
    flags.Kind.BILLED_AFTER_STOP: ("Billed after STOP", *_REFUND),
    flags.Kind.OVER_LIMIT: ("Billed past a limit", *_REFUND),
    flags.Kind.NOT_SERVED: ("Billed for nothing", *_REFUND),
    flags.Kind.REPORTS_DISAGREE: ("Delivery reports that disagree", *_STATEMENT),
    flags.Kind.UNKNOWN_REPORT: ("Delivery reports on no message of ours", *_STATEMENT),
    flags.Kind.ID_CONFLICT: ("One gateway id for two messages", *_STATEMENT),
    flags.Kind.NUMBER_CHANGED: ("Sent to another number than we gave", *_STATEMENT),
    flags.Kind.UNKNOWN_SHORTCODE: (
        "Texts to an unknown shortcode",
        "Add it",
        "/catalogue/shortcodes",
        "operator",
    ),
    flags.Kind.CONTENT_FAILED: (
        "A content server failed",
        "Check its URL",
        "/catalogue/keywords",
        "operator",
    ),
    flags.Kind.POOL_EMPTY: ("Out of codes", "Import more", "/imports", "operator"),
    flags.Kind.NO_CONTENT: (
        "A schedule had nothing to send",
        "Add texts",
        "/catalogue/schedules",
        "operator",
    ),
    flags.Kind.MISSED_SLOT: ("Missed slots", "Send a push by hand", "/pushes/new", "operator"),
    flags.Kind.LOW_CREDIT: ("Low credit", "Top up with the vendor", "/catalogue/gateways", "admin"),
    flags.Kind.NOT_RECEIVING: ("Nothing comes in from a gateway", *_GATEWAYS),
    flags.Kind.UNREADABLE: ("A gateway's answer could not be read", *_GATEWAYS),
    flags.Kind.UNKNOWN_STATUS: ("Delivery statuses that we do not know", *_STATEMENT),
    flags.Kind.NO_REPORT_URL: ("A gateway is given no URL for delivery reports", *_GATEWAYS),
    flags.Kind.INCOMPLETE: ("Long messages with parts missing", *_GATEWAYS),
    flags.Kind.LOOP: ("Numbers that answer like a machine", "Read them", "/inbox", "operator"),
    flags.Kind.LOST_PUSH: (
        "A failover lost a push that was sent",
        "Do not repeat it",
        "/pushes",
        "operator",
    ),
    flags.Kind.WEBHOOK_FAILED: (
        "Webhook events not delivered",
        "Replay them",
        "/catalogue/webhooks",
        "admin",
    ),
}


@page("", ANY_ROLE)
async def home(visit: Visit) -> Html:
    if not visit.may("operator", "finance"):
        return go("/subscribers")
    return visit.render(
        "overview",
        figures=await overview.overview(visit.core),
        status=await status.status(visit.core),
        troubles=_TROUBLES,
        for_refund=flags.FOR_REFUND,
    )


@action("/dismiss", only(Role.OPERATOR), home)
async def dismiss(visit: Visit) -> Html:
    await status.dismiss(visit.core, visit.typed("kind", flags.Kind))
    return go("", "done")


@action("/probe", only(Role.OPERATOR), home)
async def probe(visit: Visit) -> Html:
    await status.probe_now(visit.core, visit.field("gateway"))
    return go("", "done")
