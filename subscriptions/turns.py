"""A subscriber's own clock: a charge each month, or a series of texts, timed from joining.

A *turn* is one month, or one step of a series. It lasts from its time until the next turn's, and
is never sent after that. A turn may take several *tries*, but there is a further try only when it
is certain that no earlier one has charged. Nothing here is counted up: `next_move` works it out
from the messages each time, so a restart, a second node or an edit cannot bill a turn again.
"""

from calendar import monthrange
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta
from enum import Enum, auto
from itertools import count, pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from subscriptions.schedule import after_quiet

LATEST_TRY = timedelta(days=21)  # after its turn began, so that two months are never billed at once
_LEAST_BETWEEN_MONTHS = timedelta(days=14)
_DAY, _LOOK_AGAIN = timedelta(days=1), timedelta(hours=1)
_EVER = datetime.min.replace(tzinfo=UTC)


class Rhythm(NamedTuple):
    """A channel's, as it is today."""

    zone: ZoneInfo
    activation_seconds: int
    quiet_hours: str | None
    send_time: time | None  # None: the time of day of their first turn
    steps: int  # 0: it is monthly, and has no end
    days_between_steps: int
    retries: int
    days_between_retries: int


class Turn(NamedTuple):
    month: date | None  # its first day
    step: int | None  # from 1
    begins_at: datetime
    ends_at: datetime


class Fate(Enum):
    ON_ITS_WAY = auto()
    MAY_HAVE_CHARGED = auto()  # it was delivered, or nobody knows
    NO_CREDIT = auto()  # the gateway says that the bill could not be charged
    NOT_SENT = auto()  # for a reason that may pass
    GIVEN_UP = auto()


class Try(NamedTuple):
    """A message of this service to this number, under any of its subscriptions."""

    month: date | None
    step: int | None
    at: datetime
    fate: Fate
    is_own: bool  # of the subscription in question


class Standing(NamedTuple):
    tries: Sequence[Try] = ()  # the first first
    skipped_through: date | None = None
    paused_until: datetime | None = None
    passed_through: datetime | None = None  # what was due by then may have gone unrecorded


class Wait(NamedTuple):
    until: datetime | None  # None: the series is over


def add_months(day: date, months: int) -> date:
    """The 31st falls on a short month's last day."""
    years, month = divmod(day.month - 1 + months, 12)
    year = day.year + years
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def turns_of(rhythm: Rhythm, started_at: datetime, *, is_imported: bool = False) -> Iterator[Turn]:
    """The first is as soon as it may go. An imported donor may have paid that month elsewhere."""
    zone = rhythm.zone
    first_at = started_at + timedelta(seconds=rhythm.activation_seconds)
    first_at = after_quiet(rhythm.quiet_hours, zone, first_at)
    time_of_day = rhythm.send_time or first_at.astimezone(zone).time()
    if rhythm.steps:
        first_day, between = first_at.astimezone(zone).date(), rhythm.days_between_steps * _DAY
        days = (first_day + number * between for number in range(rhythm.steps + 1))
    else:
        days = (add_months(started_at.astimezone(zone).date(), number) for number in count())
    for number, (day, next_day) in enumerate(pairwise(days), 1):
        begins_at, ends_at = (
            datetime.combine(each, time_of_day, zone).astimezone(UTC) for each in (day, next_day)
        )
        begins_at = first_at if number == 1 else begins_at
        if rhythm.steps:
            yield Turn(None, number, begins_at, ends_at)
        elif number > 1 or not is_imported:
            yield Turn(day.replace(day=1), None, begins_at, ends_at)


def next_move(
    turns: Iterator[Turn], rhythm: Rhythm, standing: Standing, now: datetime
) -> Turn | Wait:
    """The turn to try now, or when to ask again."""
    turn = next((each for each in turns if now < each.ends_at), None)
    if turn is None:
        return Wait(None)
    if now < turn.begins_at:
        return Wait(turn.begins_at)
    tries = [each for each in standing.tries if _is_for(turn, each)]
    if any(each.fate is Fate.ON_ITS_WAY for each in tries):
        return Wait(min(now + _LOOK_AGAIN, turn.ends_at))
    due_at = _next_try_at(turn, tries, rhythm)
    if (
        due_at is None
        or due_at <= (standing.passed_through or _EVER)
        or now > turn.begins_at + LATEST_TRY
        or _is_spared(turn, standing, rhythm.zone)
    ):
        return Wait(turn.ends_at)
    due_at = max(due_at, standing.paused_until or due_at)
    return turn if due_at <= now else Wait(min(due_at, turn.ends_at))


def _is_for(turn: Turn, attempt: Try) -> bool:
    """A month is one month across rejoins. Someone who joins a series again starts it again."""
    return (
        attempt.month == turn.month if turn.month else attempt.is_own and attempt.step == turn.step
    )


def _next_try_at(turn: Turn, tries: Sequence[Try], rhythm: Rhythm) -> datetime | None:
    """None if there is to be no further try."""
    fates = [each.fate for each in tries]
    if Fate.MAY_HAVE_CHARGED in fates or Fate.GIVEN_UP in fates:
        return None
    if fates.count(Fate.NO_CREDIT) > rhythm.retries:
        return None
    waits = [turn.begins_at]
    for each in tries:
        if each.fate is Fate.NO_CREDIT:
            waits.append(each.at + rhythm.days_between_retries * _DAY)
        elif each.is_own:
            waits.append(each.at + _DAY)
    return max(waits)


def _is_spared(turn: Turn, standing: Standing, zone: ZoneInfo) -> bool:
    """They have asked to skip it, or another month that they may have paid for is too near.

    That is so after a rejoin, or when a new time zone moves their day over a month's end.
    """
    if turn.month is None:
        return False
    if standing.skipped_through and turn.month <= standing.skipped_through:
        return True
    others = [each for each in standing.tries if each.month and each.month != turn.month]
    first_tried_at = {each.month: each.at for each in reversed(others)}
    for each in others:
        if each.fate in (Fate.MAY_HAVE_CHARGED, Fate.ON_ITS_WAY):
            since = first_tried_at[each.month]
            paid_until = add_months(since.astimezone(zone).date(), 1)
            if turn.begins_at - since < _LEAST_BETWEEN_MONTHS or (
                not each.is_own and turn.begins_at.astimezone(zone).date() < paid_until
            ):
                return True
    return False


class Skip(NamedTuple):
    """A donor's wish not to be billed for a month."""

    subscription_id: int
    subscriber_id: int
    month: date
    asked_at: datetime
    message_id: int | None  # None: they asked support


def to_skip(turns: Iterator[Turn], asked_at: datetime) -> Turn:
    """The next that had not begun. Asking again before it comes skips no more."""
    return next(each for each in turns if each.begins_at > asked_at)
