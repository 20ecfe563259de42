"""The one gate for consent. Every way into a subscription, and every withdrawal, passes here.

The gate sees a number's whole standing: its block, its erasure, its STOPs, its subscriptions and
its open questions. `rule_on` says whether something offered as consent counts:

- It must be later than the last ending, whatever ended it, and whatever the service was called.
- An OK must be later than the sending of its question.
- A text that may mean something else joins nobody, and changes no terms. It gets the question.

A `Gate` then carries a ruling or a withdrawal out. It keeps the standing up to date, for the
number's next message in the same transaction, and gathers the `Changes` to be saved.
"""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from enum import Enum, auto

from msgspec import Struct
from msgspec.structs import replace

from subscriptions import consent
from subscriptions.consent import Offer, OpenQuestion, Request, Stop
from subscriptions.machine import EndReason, Event, State, Subscription, Transition, end, step

_EVER = datetime.min.replace(tzinfo=UTC)
_BY_A_STOP = (EndReason.STOP, EndReason.SUPPORT)


class Standing(Struct):
    subscriber_id: int
    is_blocked: bool = False
    erased_at: datetime | None = None
    subscriptions: dict[str, Subscription] = {}  # the latest on each channel
    stops: list[Stop] = []
    questions: dict[str, OpenQuestion] = {}  # by shortcode

    def live(self) -> list[Subscription]:
        return [each for each in self.subscriptions.values() if each.state is not State.ENDED]

    def paid(self) -> list[Subscription]:
        return [each for each in self.live() if each.started_at and each.terms.price_cents]


class Evidence(Enum):
    JOIN_WORD = auto()  # STARS
    JOIN_WORD_AND_ONE_MORE = auto()  # STARS Leo
    UNCLEAR_TEXT = auto()  # Stars were wrong today
    OK = auto()  # to the open question
    LIST = auto()  # a row with its own day of consent
    UNDATED_LIST = auto()  # a row with no day, for which our staff have typed one in


class Ruling(Enum):
    JOIN = auto()
    ASK = auto()
    STAY = auto()  # subscribed already, and the terms stay
    # The consent does not count, since the number is, or has later been:
    BLOCKED = auto()
    STOPPED = auto()
    ERASED = auto()
    ENDED = auto()


class Changes(Struct):
    transitions: list[Transition] = []
    stops: list[Stop] = []
    questions: dict[tuple[int, str], OpenQuestion | None] = {}  # None: it was closed
    withdrawn: list[int] = []  # subscribers who may be billed for nothing more, not even a reply


def rule_on(
    standing: Standing, offer: Offer, evidence: Evidence, given_at: datetime | None
) -> Ruling:
    """Says whether the evidence counts as consent to the offer.

    `given_at` is when the text was sent, if the gateway said, or the start of a row's day. Nothing
    counts from a blocked number, or from before an ending. Otherwise:

        Evidence                  Subscribed    New to the channel    Has left it
        JOIN_WORD                 JOIN *        JOIN *                JOIN *
        JOIN_WORD_AND_ONE_MORE    STAY          JOIN *                ASK
        UNCLEAR_TEXT              STAY          ASK                   ASK
        OK                        JOIN          JOIN                  JOIN
        a list's row              STAY          JOIN                  JOIN

        * ASK, if the channel needs an OK
    """
    current = next((each for each in standing.live() if each.channel == offer.channel), None)
    is_listed = evidence in (Evidence.LIST, Evidence.UNDATED_LIST)
    if standing.is_blocked:
        return Ruling.BLOCKED
    if is_listed and current:
        return Ruling.STAY
    if ending := next(_later_endings(standing, offer, evidence, given_at), None):
        return ending
    if is_listed or evidence is Evidence.OK:
        return Ruling.JOIN
    if evidence is Evidence.JOIN_WORD:
        return Ruling.ASK if offer.needs_ok else Ruling.JOIN
    if current and current.state is not State.AWAITING_CONFIRMATION:
        return Ruling.STAY
    is_plain = evidence is Evidence.JOIN_WORD_AND_ONE_MORE and not offer.needs_ok
    return Ruling.JOIN if is_plain and not (current or _has_left(standing, offer)) else Ruling.ASK


def _later_endings(
    standing: Standing, offer: Offer, evidence: Evidence, given_at: datetime | None
) -> Iterator[Ruling]:
    """Each thing that has happened since the consent was given, and that undoes it."""
    if given_at is None:
        return
    is_undated = evidence is Evidence.UNDATED_LIST  # a day typed in for everyone undoes no STOP
    if consent.is_stopped_since(_EVER if is_undated else given_at, offer, standing.stops):
        yield Ruling.STOPPED
    if standing.erased_at and (is_undated or is_before(given_at, standing.erased_at)):
        yield Ruling.ERASED
    for each in _ended(standing, offer):
        # A text is held against when the STOP was sent, above, and not against when we heard it.
        ended_without_a_stop = each.started_at and each.end_reason not in _BY_A_STOP
        is_listed = is_undated or evidence is Evidence.LIST
        if (
            (ended_without_a_stop or is_listed)
            and each.ended_at
            and is_before(given_at, each.ended_at)
        ):
            yield Ruling.ENDED


def _ended(standing: Standing, offer: Offer) -> Iterator[Subscription]:
    for each in standing.subscriptions.values():
        if each.state is State.ENDED and each.channel in offer.lineage.names:
            yield each


def _has_left(standing: Standing, offer: Offer) -> bool:
    has_stopped = consent.is_stopped_since(_EVER, offer, standing.stops)
    return has_stopped or standing.erased_at is not None or any(_ended(standing, offer))


def is_before(sent_at: datetime, moment: datetime) -> bool:
    """Surely so. A gateway cuts its timestamps down to the millisecond, or to the second."""
    cut = timedelta(milliseconds=1) if sent_at.microsecond else timedelta(seconds=1)
    return sent_at + cut <= moment


def open_question(
    standing: Standing, shortcode: str, sent_at: datetime | None, now: datetime
) -> OpenQuestion | None:
    """The one that an OK, sent at that time, can answer."""
    question = standing.questions.get(shortcode)
    if question is None or question.shown_at is None:
        return None
    is_early = sent_at is not None and is_before(sent_at, question.shown_at)
    return question if question.is_answered_by(sent_at, now) and not is_early else None


class Gate:
    """For one number, at one moment. Several may gather their changes in one place."""

    def __init__(self, standing: Standing, now: datetime, changes: Changes | None = None) -> None:
        self.changes = changes or Changes()
        self._standing = standing
        self._now = now

    # Ways in, each after its ruling

    def join(self, offer: Offer, request: Request, *, by_text: bool = True) -> None:
        self._close_question_about(offer.channel)
        joined = consent.join(self._latest(offer), offer, request, self._now)
        self.note(joined if by_text else replace(joined, message_id=None))

    def ask(self, offer: Offer, request: Request, until: datetime) -> None:
        self.put_question(self._question(offer, request.sent_at, until), request.message_id)
        self.note(consent.ask(self._latest(offer), offer, request, self._now, until))

    def stay(self, offer: Offer, request: Request) -> None:
        """The gateway registers the number afresh on its join word, so the window starts again."""
        self.note(consent.ask(self._latest(offer), offer, request, self._now, self._now))

    def ask_again(self, subscription: Subscription, until: datetime) -> bool:
        """Not while another question is open, whose OK would then be taken for this one.

        The terms stay theirs: being asked again is no occasion for a rise.
        """
        other = self._standing.questions.get(subscription.shortcode)
        if other and other.expires_at > self._now:
            return False
        offer = Offer(subscription.channel, subscription.shortcode, subscription.terms, 0)
        self._set_question(offer.shortcode, self._question(offer, None, until))
        waiting = {"ends_at": until, "paused_until": None}
        self.note(step(subscription, Event.RECONFIRMATION_DUE, self._now, None, **waiting))
        return True

    # Ways out

    def stop(self, stops: Sequence[Stop]) -> list[Subscription]:
        """Gives those that were live. A STOP is kept whether or not there was anything to end."""
        was_live = []
        for stop in (replace(each, recorded_at=self._now) for each in stops):
            self._standing.stops.append(stop)
            self.changes.stops.append(stop)
            for shortcode in list(self._standing.questions):
                if stop.channel is None and stop.shortcode in (shortcode, consent.EVERYWHERE):
                    self.close_question(shortcode)
            if stop.channel is not None:
                self._close_question_about(stop.channel)
            for each in list(self._standing.subscriptions.values()):
                if stop.ends(each):
                    was_live += [each] if each.state is not State.ENDED else []
                    self.note(consent.withdraw(each, stop, self._now))
        return was_live

    def shut_out(self, reason: EndReason) -> None:
        """A block or an erasure."""
        for shortcode in list(self._standing.questions):
            self.close_question(shortcode)
        for each in self._standing.live():
            self.end(each, reason)
        self.changes.withdrawn.append(self._standing.subscriber_id)

    def end(self, subscription: Subscription, reason: EndReason) -> None:
        self._close_question_about(subscription.channel)
        self.note(end(subscription, reason, self._now))

    def note(self, transition: Transition | None) -> None:
        if transition:
            self.changes.transitions.append(transition)
            self._standing.subscriptions[transition.subscription.channel] = transition.subscription

    # Questions

    def put_question(self, question: OpenQuestion, message_id: int) -> None:
        """It takes the place of any other on its shortcode, which is then answered no."""
        old = self._standing.questions.get(question.shortcode)
        if (
            old
            and not old.is_purchase
            and (question.is_purchase or question.service != old.service)
        ):
            waiting = self._standing.subscriptions.get(old.service)
            if waiting and waiting.state is State.AWAITING_CONFIRMATION:
                self.note(end(waiting, EndReason.NOT_CONFIRMED, self._now, message_id))
        self._set_question(question.shortcode, question)

    def close_question(self, shortcode: str) -> OpenQuestion | None:
        if closed := self._standing.questions.pop(shortcode, None):
            self.changes.questions[self._standing.subscriber_id, shortcode] = None
        return closed

    def _close_question_about(self, channel: str) -> None:
        for question in list(self._standing.questions.values()):
            if not question.is_purchase and question.service == channel:
                self.close_question(question.shortcode)

    def _set_question(self, shortcode: str, question: OpenQuestion) -> None:
        self._standing.questions[shortcode] = question
        self.changes.questions[self._standing.subscriber_id, shortcode] = question

    def _question(self, offer: Offer, asked_at: datetime | None, until: datetime) -> OpenQuestion:
        return OpenQuestion(
            subscriber_id=self._standing.subscriber_id,
            shortcode=offer.shortcode,
            is_purchase=False,
            service=offer.channel,
            args="",
            terms=offer.terms,
            asked_at=asked_at,
            expires_at=until,
        )

    def _latest(self, offer: Offer) -> Subscription | None:
        return self._standing.subscriptions.get(offer.channel)
