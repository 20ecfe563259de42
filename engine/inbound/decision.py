"""What an incoming message leads to: the reply, the charge and any change of consent."""

from datetime import datetime

from msgspec.structs import replace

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
    SkipRequest,
    StopRequest,
)
from engine.errors import flat_phrase
from engine.inbound import buying, joining, loops, skipping
from engine.inbound.case import Account, Case, Decision, Outcome, Situation, Stock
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
    situation = Situation(case, case.shortcode, account, stock, revision, now)
    decision = _answer(situation)
    if case.has_borrowed_id:
        detail = flat_phrase(
            "Its id belongs to a message with another sender or text. It was not charged."
        )
        decision.raised += (flags.on_message(flags.Kind.ID_CONFLICT, case.message_id, detail),)
    elif case.shortcode.billing == "mo" and decision.outcome is not Outcome.NEEDS_CONTENT:
        _book_prepaid(situation, decision)
    account.spent = account.spent.plus(decision.prepaid_cents + decision.reply_cents)
    return decision


def _astray(case: Case, account: Account, revision: Revision, now: datetime) -> Decision:
    """It came to a number that the catalogue does not give this gateway. A STOP still counts."""
    number = case.message.shortcode
    is_ours = number in revision.catalogue.shortcodes
    is_expected = bool(revision.own_numbers.channels_sent_from(number))
    match case.request:
        case StopRequest() as wish:
            decision = joining.leave(case, wish, account, revision, now)
            is_expected |= is_ours
        case Reaction():
            decision = Decision(Outcome.REACTION)
        case _:
            decision = Decision(Outcome.UNKNOWN_SHORTCODE, is_unclear=is_ours or is_expected)
            is_expected = False
    if not is_expected:
        detail = flat_phrase(
            "It was sent to {number}, which this gateway does not have.", number=number
        )
        decision.raised = (flags.on_message(flags.Kind.UNKNOWN_SHORTCODE, case.message_id, detail),)
    return decision


def _answer(situation: Situation) -> Decision:
    match situation.case.request:
        case StopRequest(channels):
            return joining.stop(situation, channels)
        case Reaction():
            return Decision(Outcome.REACTION)
        case Echo():
            return Decision(Outcome.ECHO, raised=(loops.flag(situation.account, situation.case),))
        case _ if situation.case.has_borrowed_id:
            return situation.notice(Outcome.ID_CONFLICT, situation.shortcode.error_reply)
        case _ if situation.message.is_incomplete:
            detail = flat_phrase("Some of its parts never came, so it was not answered.")
            flag = flags.on_message(flags.Kind.INCOMPLETE, situation.case.message_id, detail)
            return Decision(Outcome.INCOMPLETE, raised=(flag,))
        case HelpRequest():
            text = telling.help_text(situation.catalogue, situation.message.shortcode)
            return Decision(Outcome.HELP, reply=text)
        case _ if situation.account.is_blocked:
            return situation.notice(Outcome.BLOCKED, situation.shortcode.blocked_reply)
        case KeywordRequest(name, args, is_unclear):
            decision = buying.buy(situation, name, args)
            return _in_doubt(situation, decision) if is_unclear else decision
        case JoinRequest(name, _, is_unclear):
            decision = joining.join(situation, name)
            return _in_doubt(situation, decision) if is_unclear else decision
        case SkipRequest() as wish:
            otherwise = replace(situation, case=replace(situation.case, request=wish.named))
            return skipping.decide(situation, wish) or _answer(otherwise)
        case OkRequest(named):
            return _ok(situation, named)
        case _:
            return _not_understood(situation)


def _ok(situation: Situation, named: KeywordRequest | JoinRequest | None) -> Decision:
    """An OK agrees only to what was asked. With nothing asked, a keyword before it is just that."""
    catalogue, question = situation.catalogue, situation.open_confirmation()
    if question:
        offered = (catalogue.keywords if question.is_purchase else catalogue.channels).get(
            question.service
        )
        kind = KeywordRequest if question.is_purchase else JoinRequest
        is_meant = named is None or (type(named), named.name) == (kind, question.service)
        if is_meant and offered and offered.shortcode == question.shortcode:
            if not question.is_purchase:
                return joining.join(situation, question.service, question)
            if named:
                return buying.buy(situation, question.service, question.args, question)
            return buying.ask(situation, question.service, question.args)  # it takes KEYWORD OK
    match named:
        case KeywordRequest(name, args):
            missed = situation.account.confirmations.get(situation.message.shortcode)
            if missed and missed.is_purchase and missed.service == name:  # too early, or too late
                return buying.ask(situation, name, missed.args)
            is_confirmed_kind = buying.needs_ok(situation, catalogue.keywords[name])
            return buying.buy(situation, name, "" if is_confirmed_kind else args)
        case JoinRequest(name):
            return joining.join(situation, name)
    return _not_understood(situation)


def _in_doubt(situation: Situation, decision: Decision) -> Decision:
    decision.is_unclear = True
    is_unanswered = decision.outcome in (Outcome.ASKED_TO_CONFIRM, Outcome.UNKNOWN_OPTION)
    return _with_how_to_leave(situation, decision) if is_unanswered else decision


def _not_understood(situation: Situation) -> Decision:
    """With a question open, it may be meant as the answer, so they are told what to send."""
    decision = situation.notice(Outcome.UNKNOWN_WORD, situation.shortcode.unknown_reply)
    if question := situation.open_confirmation():
        decision.reply = telling.question_again(situation.catalogue, question) or decision.reply
    elif situation.shortcode.unknown_url:
        decision = _handed_on(situation, decision)
    if decision.extras or decision.outcome is Outcome.NEEDS_CONTENT:
        return decision
    return _with_how_to_leave(situation, decision)


def _handed_on(situation: Situation, otherwise: Decision) -> Decision:
    """The shortcode's script answers it, free whatever it says. A payer's goes to the inbox too."""
    fetched = situation.case.fetched
    if fetched is None:
        return Decision(Outcome.NEEDS_CONTENT, args=situation.message.text)
    subject = flat_phrase("shortcode {number}", number=situation.message.shortcode)
    if trouble := buying.fault_in_reply(situation, fetched):
        otherwise.raised += (flags.Flag(flags.Kind.CONTENT_FAILED, subject, None, trouble),)
        return otherwise
    decision = Decision(Outcome.HANDED_ON, is_unclear=bool(situation.account.standing.paid()))
    buying.reply_with(situation, decision, fetched, subject)
    return decision


def _with_how_to_leave(situation: Situation, decision: Decision) -> Decision:
    """Someone who pays, and whom we do not understand, may be trying to leave."""
    paid = situation.account.standing.paid()
    decision.reply = telling.with_how_to_leave(situation.catalogue, decision.reply, paid)
    return decision


def _book_prepaid(situation: Situation, decision: Decision) -> None:
    decision.prepaid_cents = cents = situation.shortcode.price_cents
    if decide(cents, situation.account.spent, situation.revision.limits) is Waiver.OVER_LIMIT:
        kind, detail = (
            flags.Kind.OVER_LIMIT,
            flat_phrase("It was billed past the subscriber's limit."),
        )
    elif decision.outcome not in _SERVED and not _is_open_mailbox(situation, decision):
        kind, detail = (
            flags.Kind.NOT_SERVED,
            flat_phrase("It was billed, and the subscriber got nothing."),
        )
    else:
        return
    decision.raised += (
        flags.on_message(
            kind, situation.case.message_id, flat_phrase("{detail} Refund it.", detail=detail)
        ),
    )


def _is_open_mailbox(situation: Situation, decision: Decision) -> bool:
    """A shortcode with no keywords takes any text, as a programme's chat does."""
    keywords, number = (situation.catalogue.keywords.values(), situation.message.shortcode)
    is_unknown = decision.outcome in (Outcome.UNKNOWN_WORD, Outcome.HANDED_ON)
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
