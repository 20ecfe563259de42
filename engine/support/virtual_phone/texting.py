"""A text from the virtual phone, read and decided as `inbound.messages` does a real one."""

from collections.abc import Collection
from itertools import pairwise

from msgspec.structs import replace

from engine.catalogue.live import Revision
from engine.gateways.adapter import Incoming
from engine.inbound import loops, recent
from engine.inbound.case import Case, Code, Decision, Outcome, Recent
from engine.inbound.decision import decide_message
from engine.inbound.readings import read
from engine.sms.content import Fetched
from engine.support.virtual_phone.handset import Handset, Kind, Line, StandIn

SAMPLE_CODE, SAMPLE_CONTENT = "SAMPLE", "…"
_MOST_RECENT = 25


def send(
    handset: Handset, revision: Revision, number: str, text: str, stocked_pools: Collection[str]
) -> None:
    now, account = handset.now, handset.account
    account.spent = handset.spent(revision.calendar)
    account.paying_on = [each.shortcode for each in account.standing.paid()]
    account.recent = _recent(handset)
    message = Incoming(None, "", number, text, None, None, b"")
    author = recent.author_of(account, number, now, is_person=True)
    gateway = revision.catalogue.shortcodes[number].gateway
    case = Case(len(handset.lines) + 1, message, *read(revision, gateway, message, author))
    stock = {pool: [Code(0, SAMPLE_CODE)] for pool in stocked_pools}
    decision = decide_message(case, account, stock, revision, now)
    if decision.outcome is Outcome.NEEDS_CONTENT:
        case = replace(case, fetched=Fetched(SAMPLE_CONTENT))
        decision = decide_message(case, account, stock, revision, now)
    if loops.may_be_silenced(decision):
        loops.silence_if_repeated(case, account, decision, now)
    if decision.outcome is Outcome.ASKED_TO_CONFIRM:
        account.confirmations[number] = replace(account.confirmations[number], shown_at=now)
    account.recent, account.unreported_codes = None, []  # every reply is delivered at once
    handset.skipped |= {each.subscription_id: each.month for each in decision.skips}
    handset.lines += _lines(handset, case, decision)


def _recent(handset: Handset) -> list[Recent]:
    """What the phone has lately received, newest first."""
    received = [
        Recent(
            message_id=place,
            at=line.at,
            is_reply=line.kind is Kind.REPLY,
            price_cents=line.price_cents,
            text=line.text,
            in_answer_to=before.text if line.kind is Kind.REPLY else "",
        )
        for place, (before, line) in enumerate(pairwise(handset.lines), 2)
        if line.kind in (Kind.REPLY, Kind.PUSH, Kind.NOTICE) and not line.withheld_for
    ]
    return received[::-1][:_MOST_RECENT]


def _lines(handset: Handset, case: Case, decision: Decision) -> list[Line]:
    sent = Line(
        at=handset.now,
        kind=Kind.TEXT,
        shortcode=case.message.shortcode,
        text=case.message.text,
        price_cents=decision.prepaid_cents,
        service=decision.service,
        outcome=decision.outcome,
        flagged=[flag.kind for flag in decision.raised],
    )
    if not (decision.reply or decision.extras):
        return [sent]
    reply = Line(
        at=sent.at,
        kind=Kind.REPLY,
        shortcode=sent.shortcode,
        text=decision.reply,
        price_cents=decision.reply_cents,
        service=decision.service,
        stand_in=_stand_in(case, decision),
    )
    return [sent, reply]


def _stand_in(case: Case, decision: Decision) -> StandIn | None:
    if case.fetched:
        return StandIn.CONTENT
    if decision.code:
        return StandIn.CODE
    return StandIn.BINARY if decision.extras else None
