"""What reaches the virtual phone unasked: pushes, slots, its own turns, reminders and questions.

Time passes from one due moment to the next, so that each message is judged as things stood then.
The judging is that of `outbound.clearance`: first `eligibility`, and then the price and the limits.
"""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta

from msgspec.structs import replace

from engine.catalogue import telling
from engine.catalogue.live import Revision
from engine.catalogue.model import Channel
from engine.catalogue.rhythm import rhythm_of, template_for
from engine.catalogue.wording import fill, fill_for_push, fill_push
from engine.consent import reminders
from engine.outbound.clearance import Pricing
from engine.support.virtual_phone.handset import Handset, Kind, Line, Reminded, StandIn, Waiting
from engine.support.virtual_phone.texting import SAMPLE_CONTENT
from subscriptions.eligibility import Hold, Rules, Send, Skip, eligibility, needs_reconfirmation
from subscriptions.gate import Gate
from subscriptions.machine import EndReason, State, Subscription, elapse
from subscriptions.schedule import after_quiet, slots_after
from subscriptions.turns import Fate, Standing, Try, Turn, Wait, next_move, turns_of


class Pushing:
    def __init__(
        self,
        handset: Handset,
        revision: Revision,
        queues: Mapping[str, Sequence[str]],
        real_now: datetime,
    ) -> None:
        """`queues` has the first texts that wait in each schedule's queue."""
        self._handset = handset
        self._revision = revision
        self._catalogue = revision.catalogue
        self._zone = revision.calendar.zone
        self._queues = queues
        self._real_now = real_now

    def pass_time(self, until: datetime) -> None:
        handset = self._handset
        self._end_what_is_gone()
        while not handset.is_full:
            slots = self._next_slots()
            moments = [*slots.values(), *self._other_due_moments()]
            moment = min((each for each in moments if each > handset.now), default=None)
            if moment is None or moment > until:
                break
            handset.now = moment
            self._elapse()
            for name in (name for name, slot in slots.items() if slot == moment):
                self._take_slot(name)
            self._take_turns()
            self._deliver_due()
        handset.now = max(handset.now, until)
        self._elapse()

    def push(self, channel: str, text: str) -> None:
        price_cents = self._catalogue.channels[channel].push_price_cents
        self._handset.waiting.append(self._waiting(channel, text, price_cents))
        self._deliver_due()

    # Time

    def _live(self) -> list[Subscription]:
        return self._handset.account.standing.live()

    def _gate(self) -> Gate:
        return Gate(self._handset.account.standing, self._handset.now)

    def _end_what_is_gone(self) -> None:
        channels, handset = self._catalogue.channels, self._handset
        for each in self._live():
            if each.channel not in channels or channels[each.channel].shortcode != each.shortcode:
                self._gate().end(each, EndReason.CHANNEL_REMOVED)
        live = {each.channel for each in self._live()}
        handset.waiting = [each for each in handset.waiting if each.channel in live]

    def _next_slots(self) -> dict[str, datetime]:
        joined = {each.channel for each in self._live() if each.started_at}
        return {
            name: slot
            for name, schedule in self._catalogue.schedules.items()
            if schedule.channel in joined
            and (slot := next(slots_after(schedule.cron, self._zone, self._handset.now), None))
        }

    def _other_due_moments(self) -> Iterator[datetime]:
        yield from (each.due_at for each in self._handset.waiting)
        for each in self._live():
            channel = self._catalogue.channels[each.channel]
            if isinstance(move := self._move(each), Wait) and move.until:
                yield move.until
            if each.ends_at:
                yield each.ends_at
            if each.started_at and channel.remind_every_days:
                due_at = self._reminded(each).at + timedelta(days=channel.remind_every_days)
                yield self._after_quiet(channel, due_at)

    def _after_quiet(self, channel: Channel, moment: datetime) -> datetime:
        return after_quiet(channel.quiet_hours, self._zone, moment)

    def _elapse(self) -> None:
        for each in self._live():
            self._gate().note(transition := elapse(each, self._handset.now))
            if transition and transition.subscription.end_reason is EndReason.TERM_ENDED:
                channel = self._catalogue.channels[each.channel]
                self._notify(each, fill(self._catalogue, channel.goodbye, channel, each.terms))

    # Pushes

    def _waiting(self, name: str, text: str, price_cents: int) -> Waiting:
        channel = self._catalogue.channels[name]
        due_at = self._after_quiet(channel, self._handset.now)
        expires_at = due_at + timedelta(minutes=channel.push_expiry_minutes)
        return Waiting(name, text, price_cents, due_at, expires_at)

    def _take_slot(self, name: str) -> None:
        """It takes the place of the schedule's last push, if that is still waiting."""
        handset, schedule = self._handset, self._catalogue.schedules[name]
        price_cents = self._catalogue.slot_price_cents(schedule)
        text = self._slot_text(name)
        push = replace(
            self._waiting(schedule.channel, text, price_cents),
            schedule=name,
            stand_in=StandIn.CONTENT if schedule.content_url else None,
        )
        handset.waiting = [each for each in handset.waiting if each.schedule != name]
        if text:
            handset.waiting.append(push)
        else:
            self._note(push, withheld_for="no_content")

    def _move(self, subscription: Subscription) -> Turn | Wait:
        handset, channel = self._handset, self._catalogue.channels[subscription.channel]
        if not (channel.has_own_clock and subscription.started_at):
            return Wait(None)
        rhythm = rhythm_of(channel, self._zone)
        tries = [
            each._replace(is_own=owner == subscription.id)
            for owner, its in handset.tries.items()
            for each in its
            if handset.channel_of[owner] == subscription.channel
        ]
        standing = Standing(tries, handset.skipped.get(subscription.id))
        return next_move(turns_of(rhythm, subscription.started_at), rhythm, standing, handset.now)

    def _take_turns(self) -> None:
        handset = self._handset
        for each in self._live():
            if isinstance(turn := self._move(each), Turn):
                channel = self._catalogue.channels[each.channel]
                text = fill_for_push(self._catalogue, template_for(channel, turn), channel)
                push = self._waiting(each.channel, text, channel.price_cents)
                handset.waiting.append(replace(push, is_for_a_month=bool(turn.month)))
                taken = Try(turn.month, turn.step, handset.now, Fate.MAY_HAVE_CHARGED, is_own=True)
                handset.tries.setdefault(each.id, []).append(taken)
                handset.channel_of[each.id] = each.channel

    def _slot_text(self, name: str) -> str:
        handset, schedule = self._handset, self._catalogue.schedules[name]
        earlier = [each.at for each in handset.lines if each.schedule == name]
        if schedule.content_url:
            return SAMPLE_CONTENT
        if schedule.queue:  # the real slots have taken their texts, and those ahead have not
            turn = sum(at > self._real_now for at in earlier)
            return next(iter(self._queues.get(name, ())[turn:]), "")
        texts = schedule.texts or (schedule.text,)
        channel = self._catalogue.channels[schedule.channel]
        return fill_for_push(self._catalogue, texts[len(earlier) % len(texts)], channel)

    def _deliver_due(self) -> None:
        handset = self._handset
        due = [each for each in handset.waiting if each.due_at <= handset.now]
        handset.waiting = [each for each in handset.waiting if each.due_at > handset.now]
        for push in due:
            match self._ruling_on(push):
                case Send(price_cents):
                    self._note(push, price_cents)
                case Hold(until):
                    until = self._after_quiet(self._catalogue.channels[push.channel], until)
                    handset.waiting.append(replace(push, due_at=until))
                case Skip(reason):
                    self._note(push, withheld_for=reason)
            self._follow_up()
        self._follow_up()

    def _ruling_on(self, push: Waiting) -> Send | Hold | Skip:
        handset, calendar = self._handset, self._revision.calendar
        channel = self._catalogue.channels[push.channel]
        if (subscription := handset.account.subscriptions.get(push.channel)) is None:
            return Skip("not_subscribed")
        if push.expires_at <= handset.now:
            return Skip("not_sent")
        history, rules = handset.history(subscription, calendar), self._rules_of(channel)
        rules = replace(rules, is_for_a_month=push.is_for_a_month)
        ruling = eligibility(subscription, push.price_cents, rules, history, handset.now)
        if not isinstance(ruling, Send):
            return ruling
        pricing = Pricing(
            tariffs=sorted(filter(None, self._catalogue.tariffs_of(channel))),
            can_send_free=self._can_send_free(channel),
            limits=self._revision.limits,
        )
        return pricing.price_for(ruling.price_cents, handset.spent(calendar))

    def _rules_of(self, channel: Channel) -> Rules:
        return Rules(channel.terms(self._revision.number), channel.reconfirm_after_messages)

    def _can_send_free(self, channel: Channel) -> bool:
        gateway = self._catalogue.gateways[self._catalogue.gateway_of(channel)]
        return gateway.free_service is not None or bool(self._catalogue.routes)

    def _note(self, push: Waiting, price_cents: int = 0, withheld_for: str | None = None) -> None:
        catalogue, channel = self._catalogue, self._catalogue.channels[push.channel]
        shown_cents = push.price_cents if withheld_for else price_cents
        terms = replace(channel.terms(self._revision.number), price_cents=shown_cents)
        line = Line(
            at=self._handset.now,
            kind=Kind.PUSH,
            shortcode=channel.sender or channel.shortcode,
            text=catalogue.outgoing(fill_push(catalogue, push.text, channel, terms)),
            price_cents=price_cents,
            service=push.channel,
            withheld_for=withheld_for and str(withheld_for),
            stand_in=push.stand_in,
            schedule=push.schedule,
        )
        self._handset.lines.append(line)

    # Notices

    def _follow_up(self) -> None:
        """As `consent.follow_up`: any reminder that is owed, and then the question."""
        now = self._handset.now
        for each in self._live():
            channel = self._catalogue.channels[each.channel]
            if each.state is State.ACTIVE and self._after_quiet(channel, now) == now:
                self._remind(each, channel)
                self._ask_again(each, channel)

    def _reminded(self, subscription: Subscription) -> Reminded:
        start = Reminded(subscription.started_at or self._handset.now, 0)
        return self._handset.reminded.get(subscription.id, start)

    def _remind(self, subscription: Subscription, channel: Channel) -> None:
        handset, last = self._handset, self._reminded(subscription)
        cents = handset.cost_of(subscription)
        if reminders.is_due(channel, cents, last.cents, last.at, handset.now):
            handset.reminded[subscription.id] = Reminded(handset.now, cents)
            text = telling.reminder(self._catalogue, channel, subscription.terms, cents)
            self._notify(subscription, text)

    def _ask_again(self, subscription: Subscription, channel: Channel) -> None:
        handset, questions = self._handset, self._handset.account.confirmations
        history = handset.history(subscription, self._revision.calendar)
        until = handset.now + timedelta(minutes=channel.reconfirm_minutes)
        is_due = needs_reconfirmation(self._rules_of(channel), history)
        if is_due and self._gate().ask_again(subscription, until):
            text = telling.question(self._catalogue, channel, subscription.terms)
            self._notify(subscription, text)
            if self._can_send_free(channel):
                asked = questions[subscription.shortcode]
                questions[subscription.shortcode] = replace(asked, shown_at=handset.now)

    def _notify(self, subscription: Subscription, text: str) -> None:
        channel = self._catalogue.channels[subscription.channel]
        line = Line(
            at=self._handset.now,
            kind=Kind.NOTICE,
            shortcode=channel.shortcode,
            text=text,
            service=subscription.channel,
            withheld_for=None if self._can_send_free(channel) else "no_free_service",
        )
        self._handset.lines += [line] if text else []
