"""Taking a join word, its OK, or a STOP to the gate, and saying what came of it."""

from datetime import datetime, timedelta
from typing import assert_never

from engine.catalogue import telling
from engine.catalogue.live import Revision
from engine.catalogue.matching import JoinRequest, OkRequest, StopRequest
from engine.catalogue.model import Channel
from engine.catalogue.words import keys_of, spaced
from engine.inbound import farewell
from engine.inbound.case import Account, Case, Decision, Outcome, Situation
from subscriptions import consent
from subscriptions.consent import EVERYWHERE, Offer, OpenQuestion, Stop
from subscriptions.gate import Evidence, Gate, Ruling, rule_on
from subscriptions.machine import State, Terms
from subscriptions.terms import milder


def join(situation: Situation, name: str, agreed: OpenQuestion | None = None) -> Decision:
    """With `agreed`, the message is the OK, and its terms are those that were shown."""
    catalogue, message, standing = (
        situation.catalogue,
        situation.message,
        situation.account.standing,
    )
    channel, gate = catalogue.channels[name], Gate(standing, situation.now)
    evidence = Evidence.OK if agreed else _evidence(situation.case)
    offer = situation.revision.offer_of(
        name, agreed.terms if agreed else _terms_then(situation, channel)
    )
    request = consent.Request(
        situation.case.message_id, standing.subscriber_id, message.mobile_operator, message.sent_at
    )
    match rule_on(standing, offer, evidence, message.sent_at):
        case Ruling.JOIN:
            gate.join(offer, request)
            decision = Decision(Outcome.JOIN, name, _welcome(situation, channel, offer, agreed))
        case Ruling.ASK:
            offer = situation.revision.offer_of(name, _terms_to_ask(situation, name, evidence))
            gate.ask(offer, request, _time_to_answer(situation, name))
            text = telling.question(
                catalogue, channel, offer.terms, answer=_answer(situation, channel)
            )
            decision = Decision(Outcome.ASKED_TO_CONFIRM, name, text)
        case Ruling.STAY:
            gate.stay(offer, request)
            text = telling.reminder(catalogue, channel, standing.subscriptions[name].terms)
            decision = Decision(Outcome.ALREADY_SUBSCRIBED, name, text)
        case Ruling.BLOCKED | Ruling.STOPPED | Ruling.ERASED | Ruling.ENDED:
            decision = Decision(Outcome.OVERTAKEN, name)  # they have had the later word's answer
        case unhandled:
            assert_never(unhandled)
    decision.keep(gate.changes)
    if any(each.subscription.id == request.message_id for each in decision.transitions):
        decision.word = _word_in(message.text, channel)
    return decision


def _word_in(text: str, channel: Channel) -> str | None:
    """The longest of the channel's words that the text begins with, perhaps after an OK."""
    for keys in (keys_of(text), keys_of(spaced(text)), keys_of(text)[1:]):
        if used := [word for word in channel.words if keys[: len(its := keys_of(word))] == its]:
            return max(used, key=len)
    return None


def _evidence(case: Case) -> Evidence:
    match case.request:
        case JoinRequest(is_unclear=True) | OkRequest(is_ok_first=True):
            return Evidence.UNCLEAR_TEXT
        case JoinRequest(args=args) | OkRequest(JoinRequest(args=args)) if args:
            return Evidence.JOIN_WORD_AND_ONE_MORE
    return Evidence.JOIN_WORD


def _terms_then(situation: Situation, channel: Channel) -> Terms:
    """Those in force when the text was sent, or today's where they are milder."""
    terms, earlier = channel.terms(situation.revision.number), situation.case.sent_under
    then = situation.as_it_was(channel)
    return milder(then.terms(earlier.number), terms) if earlier and then else terms


def _terms_to_ask(situation: Situation, name: str, evidence: Evidence) -> Terms:
    """Only the join word alone asks a subscriber about new terms."""
    current = situation.account.subscriptions.get(name)
    is_subscribed = current and current.started_at and current.state is not State.ENDED
    if current and is_subscribed and evidence is not Evidence.JOIN_WORD:
        return current.terms
    return situation.catalogue.channels[name].terms(situation.revision.number)


def _time_to_answer(situation: Situation, name: str) -> datetime:
    return situation.now + timedelta(minutes=situation.catalogue.channels[name].confirm_minutes)


def _answer(situation: Situation, channel: Channel) -> str:
    """What they should send. Steam lists a number as a subscriber only if a text begins with the
    join word. So after `OK STARS`, a bare OK would leave them off its list.
    """
    request = situation.case.request
    is_unregistered = isinstance(request, OkRequest) and request.is_ok_first
    return f"{channel.words[0]} OK" if is_unregistered else "OK"


def _welcome(
    situation: Situation, channel: Channel, offer: Offer, agreed: OpenQuestion | None
) -> str:
    """Where the gateway greets, we speak only if it has not, or if it gives a wrong price."""
    if channel.gateway_greets and not agreed and not telling.is_stale(channel.welcome, offer.terms):
        return ""
    return telling.welcome(situation.catalogue, channel, offer.terms, has_agreed=bool(agreed))


def stop(situation: Situation, named: tuple[str, ...]) -> Decision:
    request = situation.case.request
    wish = StopRequest(named, isinstance(request, StopRequest) and request.is_for_all)
    return leave(situation.case, wish, situation.account, situation.revision, situation.now)


def leave(
    case: Case, wish: StopRequest, account: Account, revision: Revision, now: datetime
) -> Decision:
    """It is heard through any gateway, and on any number that reaches us."""
    message, catalogue, standing = case.message, revision.catalogue, account.standing
    if message.shortcode not in catalogue.shortcodes and not (wish.channels or wish.is_for_all):
        senders = tuple(revision.own_numbers.channels_sent_from(message.shortcode))
        wish = StopRequest(senders, is_for_all=not senders)
    # A message may still be on its way under a name that the channel has lost.
    former = [
        each
        for name in wish.channels
        for each in sorted(revision.lineage_of(name).names - catalogue.channels.keys())
        if each in standing.subscriptions
    ]
    place, sent_at = EVERYWHERE if wish.is_for_all else message.shortcode, message.sent_at or now
    gate = Gate(standing, now)
    ended = gate.stop(
        [
            Stop(case.message_id, account.subscriber_id, place, channel, sent_at)
            for channel in (*wish.channels, *former) or [None]
        ]
    )
    text = farewell.text(revision, case, wish, [each.channel for each in ended], standing)
    decision = Decision(Outcome.STOP, wish.channels[0] if len(wish.channels) == 1 else None, text)
    decision.keep(gate.changes)
    return decision
