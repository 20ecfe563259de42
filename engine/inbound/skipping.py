"""A donor's wish to skip the next month."""

from datetime import datetime
from typing import NamedTuple

from engine.catalogue.live import Revision
from engine.catalogue.matching import SkipRequest
from engine.catalogue.rhythm import rhythm_of
from engine.catalogue.wording import fill, standard
from engine.inbound.case import Decision, Outcome, Situation
from subscriptions.machine import Subscription
from subscriptions.turns import Skip, Turn, to_skip, turns_of


class Skipping(NamedTuple):
    skip: Skip
    turn: Turn


def skipping(
    revision: Revision, subscription: Subscription, asked_at: datetime, message_id: int | None
) -> Skipping | None:
    """None unless it is a monthly subscription that has started."""
    channel = revision.catalogue.channels[subscription.channel]
    if not (subscription.started_at and subscription.terms.is_monthly and channel.monthly_text):
        return None
    turns = turns_of(rhythm_of(channel, revision.calendar.zone), subscription.started_at)
    turn = to_skip(turns, asked_at)
    assert turn.month is not None
    skip = Skip(subscription.id, subscription.subscriber_id, turn.month, asked_at, message_id)
    return Skipping(skip, turn)


def decide(situation: Situation, request: SkipRequest) -> Decision | None:
    """None if they have nothing to skip."""
    case, catalogue, zone = situation.case, situation.catalogue, situation.revision.calendar.zone
    asked_at, decision, replies = case.sent_at(situation.now), Decision(Outcome.SKIP), []
    for each in situation.account.standing.live():
        if each.channel in request.channels and (
            found := skipping(situation.revision, each, asked_at, case.message_id)
        ):
            skipped, following = (
                f"{at.day}.{at.month}.{at.year}"
                for at in (
                    found.turn.begins_at.astimezone(zone),
                    found.turn.ends_at.astimezone(zone),
                )
            )
            template, channel = standard(catalogue, "skipped"), catalogue.channels[each.channel]
            replies.append(fill(catalogue, template, channel, skipped=skipped, next=following))
            decision.skips += (found.skip,)
            decision.service = each.channel
    decision.reply, decision.is_unclear = " ".join(replies), request.is_unclear
    return decision if replies else None
