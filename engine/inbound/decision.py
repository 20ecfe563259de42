"""What an incoming message leads to: the reply, the charge and any change of consent."""

from datetime import datetime

from billing.decision import Waiver, decide
from billing.ledger import BillingType, Sale
from engine.catalogue.live import Revision
from engine.catalogue.matching import (
    HelpRequest,
    JoinRequest,
    KeywordRequest,
    OkRequest,
    StopRequest,
)
from engine.inbound import membership, purchase
from engine.inbound.desk import Account, Case, Decision, Desk, Outcome, Stock
from engine.records import flags


def decide_message(
    case: Case, account: Account, stock: Stock, revision: Revision, now: datetime
) -> Decision:
    if case.shortcode is None:
        detail = f"It was sent to {case.message.shortcode}, which this gateway does not have."
        flag = flags.on_message(flags.Kind.UNKNOWN_SHORTCODE, case.message_id, detail)
        return Decision(Outcome.UNKNOWN_SHORTCODE, raised=(flag,))
    desk = Desk(case, case.shortcode, account, stock, revision, now)
    decision = _answer(desk)
    if case.has_borrowed_id:
        detail = "Its id belongs to a message with another sender or text. It was not charged."
        decision.raised += (flags.on_message(flags.Kind.ID_CONFLICT, case.message_id, detail),)
    elif case.shortcode.billing == "mo" and decision.outcome is not Outcome.NEEDS_CONTENT:
        _book_prepaid(desk, decision)
    account.spent = account.spent.plus(decision.prepaid_cents + decision.reply_cents)
    return decision


def _answer(desk: Desk) -> Decision:
    match desk.case.request:
        case StopRequest(channels):
            return membership.stop(desk, channels)
        case _ if desk.case.has_borrowed_id:
            return desk.notice(Outcome.ID_CONFLICT, desk.shortcode.error_reply)
        case _ if desk.case.message.is_incomplete:
            detail = "Some of its parts never came, so it was not answered."
            flag = flags.on_message(flags.Kind.INCOMPLETE, desk.case.message_id, detail)
            return Decision(Outcome.INCOMPLETE, raised=(flag,))
        case HelpRequest():
            return desk.notice(Outcome.HELP, desk.shortcode.help_reply)
        case _ if desk.account.is_blocked:
            return desk.notice(Outcome.BLOCKED, desk.shortcode.blocked_reply)
        case KeywordRequest(name, args):
            return purchase.buy(desk, name, args)
        case JoinRequest(name):
            return membership.join(desk, name)
        case OkRequest(named):
            return _ok(desk, named)
        case _:
            return desk.notice(Outcome.UNKNOWN_WORD, desk.shortcode.unknown_reply)


def _ok(desk: Desk, named: KeywordRequest | JoinRequest | None) -> Decision:
    """An OK agrees only to what was asked. With nothing asked, a keyword before it is just that."""
    catalogue, question = desk.revision.catalogue, desk.open_confirmation()
    if question:
        offered = (catalogue.keywords if question.is_purchase else catalogue.channels).get(
            question.service
        )
        kind = KeywordRequest if question.is_purchase else JoinRequest
        is_meant = named is None or (type(named), named.name) == (kind, question.service)
        if is_meant and offered and offered.shortcode == question.shortcode:
            if not question.is_purchase:
                return membership.join(desk, question.service, question)
            if named:
                return purchase.buy(desk, question.service, question.args, question)
            return purchase.ask(desk, question.service, question.args)  # it takes KEYWORD OK
    match named:
        case KeywordRequest(name, args):
            is_confirmed_kind = purchase.needs_ok(desk, catalogue.keywords[name])
            return purchase.buy(desk, name, "" if is_confirmed_kind else args)
        case JoinRequest(name):
            return membership.join(desk, name)
    return desk.notice(Outcome.UNKNOWN_WORD, desk.shortcode.unknown_reply)


def _book_prepaid(desk: Desk, decision: Decision) -> None:
    decision.prepaid_cents = cents = desk.shortcode.price_cents
    if decide(cents, desk.account.spent, desk.revision.limits) is Waiver.OVER_LIMIT:
        kind, detail = flags.Kind.OVER_LIMIT, "It was billed past the subscriber's limit."
    elif decision.outcome in (Outcome.ERROR, Outcome.BLOCKED):
        kind, detail = flags.Kind.NOT_SERVED, "It was billed, and the subscriber got nothing."
    else:
        return
    decision.raised += (flags.on_message(kind, desk.case.message_id, f"{detail} Refund it."),)


def sale_of(case: Case, decision: Decision, subscriber_id: int, reply_id: int) -> Sale | None:
    if not (decision.prepaid_cents or decision.reply_cents):
        return None
    return Sale(
        message_id=case.message_id if decision.prepaid_cents else reply_id,
        subscriber_id=subscriber_id,
        billing_type=BillingType.MO if decision.prepaid_cents else BillingType.REPLY,
        shortcode=case.message.shortcode,
        service=decision.service,
        mobile_operator=case.message.mobile_operator,
        price_cents=decision.prepaid_cents or decision.reply_cents,
        own_vat_basis_points=decision.own_vat_basis_points,
    )
