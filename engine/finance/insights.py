"""What a channel's subscriptions have come to: how long they last, what they pay, and why they end.

Every figure is about the subscriptions that began in some period, followed until today. Revenue is
what they have been billed, with VAT and less refunds. Someone who joins twice counts twice.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import date, timedelta
from typing import Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import astuple

from engine.catalogue.model import Channel
from engine.catalogue.words import keys_of
from engine.core import Core
from engine.errors import named
from engine.files.sheets import Sheet
from engine.finance.periods import Period
from engine.services import kept

Table = Literal["retention", "leaving", "words"]

MONTHS_FOLLOWED = 12
ALL_TIME = Period(date(2000, 1, 1), date(2999, 12, 31))

_WHOLE_MONTHS = f"""least({MONTHS_FOLLOWED}, (
    SELECT extract(year FROM lasted) * 12 + extract(month FROM lasted)
    FROM age({{}} AT TIME ZONE $5, started_at AT TIME ZONE $5) AS lasted))::int
"""

# The subscriptions to the channels $1 that began from $2 to $3, summed by all that we group them
# by. Version 1 noted no word, so there it is the first of the text that began the subscription.
_GROUPS = rf"""
    SELECT to_char(started_at AT TIME ZONE $5, 'YYYY-MM'),
           coalesce(word, (SELECT substring(text FROM '[^\s,;:.!?]+') FROM inbound_messages
                           WHERE id = s.id), ''),
           end_reason, {_WHOLE_MONTHS.format("$4::timestamptz")},
           {_WHOLE_MONTHS.format("coalesce(ended_at, $4)")},
           count(*), coalesce(sum(cents), 0)::bigint
    FROM subscriptions s LEFT JOIN (
        SELECT coalesce(m.subscription_id, e.message_id) AS id,
               sum(coalesce(-refund_cents, quantity * e.price_cents)) AS cents
        FROM ledger_entries e LEFT JOIN messages m ON m.id = e.message_id
        WHERE service = ANY($1) AND e.state IN ('billed', 'refunded') AND billing_type <> 'reply'
        GROUP BY 1) paid USING (id)
    WHERE channel = ANY($1) AND started_at >= $2 AND started_at < $3 GROUP BY 1, 2, 3, 4, 5
"""


class _Group(NamedTuple):
    month: str
    word: str
    end_reason: str | None
    months_old: int
    months_stayed: int
    subscriptions: int
    cents: int


class Worth(Struct, frozen=True):
    joined: int
    still_subscribed: int
    revenue_cents: int
    revenue_per_subscriber_cents: int


class Cohort(Struct, frozen=True):
    month: str
    worth: Worth
    # After 1, 2, 3… months, the percentage that stayed, of those who joined so long ago.
    retention: list[float | None]


class Word(Struct, frozen=True):
    word: str  # empty for those who were imported, or whose text is no longer kept
    worth: Worth


class Leaving(Struct, frozen=True):
    reason: str
    left: int
    percent: float


class Insights(kept.Figures, frozen=True, kw_only=True):
    worth: Worth
    retention: list[float | None]
    cohorts: list[Cohort]  # the earliest first
    words: list[Word]  # the most joins first
    leaving: list[Leaving]

    def rows_counted(self) -> int:
        return self.worth.joined


async def work_out(core: Core, name: str, period: Period = ALL_TIME) -> Insights:
    revision, now = core.revision, core.clock.now()
    names, days = revision.lineage_of(name).names, (period.first, period.last + timedelta(days=1))
    async with core.database.patient() as sql:
        rows = await sql.fetch(
            _GROUPS,
            list(names),
            *map(revision.calendar.start_of, days),
            now,
            revision.catalogue.timezone,
        )
    groups = [_Group(*row) for row in rows]
    by_month = _by(groups, lambda each: each.month)
    return Insights(
        as_of=now,
        worth=_worth(groups),
        retention=_retention(groups),
        cohorts=[Cohort(m, _worth(its), _retention(its)) for m, its in sorted(by_month.items())],
        words=_words(groups, revision.catalogue.channels.get(name)),
        leaving=_leaving(groups),
    )


_KEEPER = kept.Keeper("insights", Insights, work_out)


async def of_channel(core: Core, name: str, period: Period | None = None) -> Insights:
    """Without a period, of all its subscriptions, and perhaps as they were last worked out."""
    await core.refresh()
    named("channel", name, core.revision.catalogue.channels)
    return await (work_out(core, name, period) if period else _KEEPER.of(core, name))


async def renew_insights(core: Core) -> bool:
    await _KEEPER.renew(core)
    return False


def _by(groups: Iterable[_Group], key: Callable[[_Group], str]) -> dict[str, list[_Group]]:
    found = defaultdict(list)
    for each in groups:
        found[key(each)].append(each)
    return found


def _count(groups: Iterable[_Group]) -> int:
    return sum(each.subscriptions for each in groups)


def _worth(groups: list[_Group]) -> Worth:
    joined, cents = _count(groups), sum(each.cents for each in groups)
    staying = _count(each for each in groups if each.end_reason is None)
    return Worth(joined, staying, cents, round(cents / (joined or 1)))


def _retention(groups: list[_Group]) -> list[float | None]:
    def after(months: int) -> float | None:
        old_enough = _count(each for each in groups if each.months_old >= months)
        stayed = _count(each for each in groups if each.months_stayed >= months)
        return round(100 * stayed / old_enough, 1) if old_enough else None

    return [after(months) for months in range(1, MONTHS_FOLLOWED + 1)]


def _words(groups: list[_Group], channel: Channel | None) -> list[Word]:
    """A word that nobody has used is listed too: its advertisement has brought nothing."""
    spelled = {keys_of(word): word for word in channel.words} if channel else {}
    used = _by(groups, lambda each: spelled.get(keys_of(each.word), each.word.upper()))
    words = [Word(word, _worth(used.get(word, []))) for word in {*used, *spelled.values()}]
    return sorted(words, key=lambda each: (-each.worth.joined, each.word))


def _leaving(groups: list[_Group]) -> list[Leaving]:
    ended = [each for each in groups if each.end_reason]
    counts = {why: _count(its) for why, its in _by(ended, lambda g: g.end_reason or "").items()}
    found = [Leaving(why, n, round(100 * n / _count(ended), 1)) for why, n in counts.items()]
    return sorted(found, key=lambda each: (-each.left, each.reason))


async def report(core: Core, table: Table, period: Period, channel: str | None = None) -> Sheet:
    """Of one channel, or of each."""
    rows: list[tuple[object, ...]] = []
    for name in [channel] if channel else list(core.revision.catalogue.channels):
        found = await of_channel(core, name, period)
        if table == "retention":
            rows += [(name, c.month, *astuple(c.worth), *c.retention) for c in found.cohorts]
        elif table == "words":
            rows += [(name, each.word, *astuple(each.worth)) for each in found.words]
        else:
            rows += [(name, *astuple(each)) for each in found.leaving]
    stayed = (f"stayed_{months}_percent" for months in range(1, MONTHS_FOLLOWED + 1))
    columns = {
        "retention": ("month", *Worth.__struct_fields__, *stayed),
        "words": ("word", *Worth.__struct_fields__),
        "leaving": Leaving.__struct_fields__,
    }[table]
    about = {} if period is ALL_TIME else period.about
    return Sheet(table.capitalize(), ("channel", *columns), rows, about)
