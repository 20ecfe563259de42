"""Deciding a join, its OK, and a STOP."""

from datetime import timedelta

from engine.catalogue.wording import fill, standard
from engine.inbound.desk import Decision, Desk, Outcome
from subscriptions import consent
from subscriptions.consent import Confirmation, Offer, Stop
from subscriptions.machine import State


def join(desk: Desk, name: str, agreed: Confirmation | None = None) -> Decision:
    """With `agreed`, the message is the OK, and its terms are those that were shown."""
    catalogue, message, account = desk.revision.catalogue, desk.case.message, desk.account
    channel, current = catalogue.channels[name], account.subscriptions.get(name)
    terms = agreed.terms if agreed else channel.terms(desk.revision.number)
    offer = Offer(name, channel.shortcode, terms, channel.activation_seconds)
    request = consent.Request(
        desk.case.message_id, account.subscriber_id, message.mobile_operator, message.sent_at
    )
    if consent.is_overtaken(request, offer, account.stops):
        return Decision(Outcome.OVERTAKEN, name)
    if channel.confirm and not agreed:
        text = fill(catalogue, channel.confirm_text or standard(catalogue, "join"), channel)
        decision = Decision(Outcome.ASKED_TO_CONFIRM, name, text)
        until = desk.now + timedelta(minutes=channel.confirm_minutes)
        owner = account.subscriber_id, channel.shortcode
        desk.ask(decision, Confirmation(*owner, False, name, "", terms, message.sent_at, until))
        desk.note(decision, consent.ask(current, offer, request, desk.now, until))
        return decision
    is_greeted = channel.gateway_greets and not agreed
    welcome = "" if is_greeted else fill(catalogue, channel.welcome, channel, terms)
    decision = Decision(Outcome.JOIN, name, welcome)
    if _is_asked_about(desk, (name,)):
        desk.close_confirmation(decision)
    desk.note(decision, consent.join(current, offer, request, desk.now))
    return decision


def stop(desk: Desk, named: tuple[str, ...]) -> Decision:
    message, account = desk.case.message, desk.account
    sent_at = message.sent_at or desk.now
    decision = Decision(Outcome.STOP, named[0] if len(named) == 1 else None)
    decision.stops = tuple(
        Stop(desk.case.message_id, account.subscriber_id, message.shortcode, channel, sent_at)
        for channel in named or [None]
    )
    account.stops += decision.stops
    if not named or _is_asked_about(desk, named):
        desk.close_confirmation(decision)
    left = []
    for each in decision.stops:
        for subscription in list(account.subscriptions.values()):
            if subscription.shortcode == each.shortcode and each.channel in (
                None,
                subscription.channel,
            ):
                desk.note(decision, consent.withdraw(subscription, each, desk.now))
                if subscription.state is not State.ENDED:
                    left.append(subscription.channel)
    decision.reply = _goodbye(desk, named, left)
    return decision


def _is_asked_about(desk: Desk, channels: tuple[str, ...]) -> bool:
    question = desk.account.confirmations.get(desk.case.message.shortcode)
    return question is not None and not question.is_purchase and question.service in channels


def _goodbye(desk: Desk, named: tuple[str, ...], left: list[str]) -> str:
    catalogue = desk.revision.catalogue
    channels = [catalogue.channels[name] for name in named or left]
    ours = [channel for channel in channels if not channel.gateway_greets]
    if channels and not ours:
        return ""
    goodbyes = " ".join(fill(catalogue, channel.goodbye, channel) for channel in ours).strip()
    general = desk.notice(Outcome.STOP, desk.shortcode.stop_reply).reply
    # The general reply says that all has ended, which after a named STOP may be untrue.
    subscriptions = desk.account.subscriptions.values()
    here = (s for s in subscriptions if s.shortcode == desk.case.message.shortcode)
    if any(subscription.state is not State.ENDED for subscription in here):
        return goodbyes
    return (goodbyes or general) if named else (general or goodbyes)
