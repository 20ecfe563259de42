"""What an incoming message leads to: the reply, the charge and any change of consent."""

from datetime import datetime

from billing.decision import Waiver, decide
from billing.ledger import BillingType, Sale
from engine.catalogue import telling
from engine.catalogue.live import Revision
from engine.catalogue.matching import (
    Echo,
    HelpRequest,
    JoinRequest,
    KeywordRequest,
    NotAPerson,
    OkRequest,
    Reaction,
    StopRequest,
)
from engine.inbound import loops, membership, purchase
from engine.inbound.desk import Account, Case, Decision, Desk, Outcome, Stock
from engine.records import flags

# On an MO-billed shortcode, these are what the price of a message buys.
_SERVED = (Outcome.KEYWORD, Outcome.JOIN, Outcome.ASKED_TO_CONFIRM)


def decide_message(
    case: Case, account: Account, stock: Stock, revision: Revision, now: datetime
) -> Decision:
    if isinstance(case.request, NotAPerson):
        return Decision(Outcome.NOT_A_PERSON)
    if case.shortcode is None:
        return _astray(case, account, revision, now)
    desk = Desk(case, case.shortcode, account, stock, revision, now)
    decision = _answer(desk)
    if case.has_borrowed_id:
        detail = "Its id belongs to a message with another sender or text. It was not charged."
        decision.raised += (flags.on_message(flags.Kind.ID_CONFLICT, case.message_id, detail),)
    elif case.shortcode.billing == "mo" and decision.outcome is not Outcome.NEEDS_CONTENT:
        _book_prepaid(desk, decision)
    account.spent = account.spent.plus(decision.prepaid_cents + decision.reply_cents)
    return decision


def _astray(case: Case, account: Account, revision: Revision, now: datetime) -> Decision:
    """It came to a number that the catalogue does not give this gateway. A STOP still counts."""
    number = case.message.shortcode
    is_ours = number in revision.catalogue.shortcodes
    is_expected = bool(revision.own_numbers.channels_sent_from(number))
    match case.request:
        case StopRequest() as wish:
            decision = membership.leave(case, wish, account, revision, now)
            is_expected |= is_ours
        case Reaction():
            decision = Decision(Outcome.REACTION)
        case _:
            decision = Decision(Outcome.UNKNOWN_SHORTCODE, is_unclear=is_ours or is_expected)
            is_expected = False
    if not is_expected:
        detail = f"It was sent to {number}, which this gateway does not have."
        decision.raised = (flags.on_message(flags.Kind.UNKNOWN_SHORTCODE, case.message_id, detail),)
    return decision


def _answer(desk: Desk) -> Decision:
    match desk.case.request:
        case StopRequest(channels):
            return membership.stop(desk, channels)
        case Reaction():
            return Decision(Outcome.REACTION)
        case Echo():
            return Decision(Outcome.ECHO, raised=(loops.flag(desk.account, desk.case),))
        case _ if desk.case.has_borrowed_id:
            return desk.notice(Outcome.ID_CONFLICT, desk.shortcode.error_reply)
        case _ if desk.case.message.is_incomplete:
            detail = "Some of its parts never came, so it was not answered."
            flag = flags.on_message(flags.Kind.INCOMPLETE, desk.case.message_id, detail)
            return Decision(Outcome.INCOMPLETE, raised=(flag,))
        case HelpRequest():
            text = telling.help_text(desk.revision.catalogue, desk.case.message.shortcode)
            return Decision(Outcome.HELP, reply=text)
        case _ if desk.account.is_blocked:
            return desk.notice(Outcome.BLOCKED, desk.shortcode.blocked_reply)
        case KeywordRequest(name, args, is_unclear):
            decision = purchase.buy(desk, name, args)
            return _in_doubt(desk, decision) if is_unclear else decision
        case JoinRequest(name, _, is_unclear):
            decision = membership.join(desk, name)
            return _in_doubt(desk, decision) if is_unclear else decision
        case OkRequest(named):
            return _ok(desk, named)
        case _:
            return _not_understood(desk)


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
            missed = desk.account.confirmations.get(desk.case.message.shortcode)
            if missed and missed.is_purchase and missed.service == name:  # too early, or too late
                return purchase.ask(desk, name, missed.args)
            is_confirmed_kind = purchase.needs_ok(desk, catalogue.keywords[name])
            return purchase.buy(desk, name, "" if is_confirmed_kind else args)
        case JoinRequest(name):
            return membership.join(desk, name)
    return _not_understood(desk)


def _in_doubt(desk: Desk, decision: Decision) -> Decision:
    decision.is_unclear = True
    is_unanswered = decision.outcome in (Outcome.ASKED_TO_CONFIRM, Outcome.UNKNOWN_OPTION)
    return _with_how_to_leave(desk, decision) if is_unanswered else decision


def _not_understood(desk: Desk) -> Decision:
    """With a question open, it may be meant as the answer, so they are told what to send."""
    decision = desk.notice(Outcome.UNKNOWN_WORD, desk.shortcode.unknown_reply)
    if question := desk.open_confirmation():
        decision.reply = telling.question_again(desk.revision.catalogue, question) or decision.reply
    return _with_how_to_leave(desk, decision)


def _with_how_to_leave(desk: Desk, decision: Decision) -> Decision:
    """Someone who pays, and whom we do not understand, may be trying to leave."""
    paid = desk.account.standing.paid()
    decision.reply = telling.with_how_to_leave(desk.revision.catalogue, decision.reply, paid)
    return decision


def _book_prepaid(desk: Desk, decision: Decision) -> None:
    decision.prepaid_cents = cents = desk.shortcode.price_cents
    if decide(cents, desk.account.spent, desk.revision.limits) is Waiver.OVER_LIMIT:
        kind, detail = flags.Kind.OVER_LIMIT, "It was billed past the subscriber's limit."
    elif decision.outcome not in _SERVED and not _is_open_mailbox(desk, decision):
        kind, detail = flags.Kind.NOT_SERVED, "It was billed, and the subscriber got nothing."
    else:
        return
    decision.raised += (flags.on_message(kind, desk.case.message_id, f"{detail} Refund it."),)


def _is_open_mailbox(desk: Desk, decision: Decision) -> bool:
    """A shortcode with no keywords takes any text, as a programme's chat does."""
    keywords, number = desk.revision.catalogue.keywords.values(), desk.case.message.shortcode
    is_unknown = decision.outcome is Outcome.UNKNOWN_WORD
    return is_unknown and all(each.shortcode != number for each in keywords)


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
