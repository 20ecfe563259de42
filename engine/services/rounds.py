"""Opening and closing a keyword by hand, beginning a round, and freezing one."""

from datetime import datetime, timedelta
from typing import Literal

from msgspec import Struct

from engine.catalogue.model import Catalogue
from engine.catalogue.rounds import EVER, NEVER, UNTOUCHED, Kind, Rounds, hours_of
from engine.core import Core, Transaction
from engine.errors import NotFound, Refusal, named, phrase
from engine.records import keyword_events
from engine.staff import audit

Action = Literal["open", "close", "new-round"]

_IN_ROUND = "FROM votes WHERE keyword = $1 AND cast_at >= $2 AND cast_at < $3"

# Of a keyword's votes, and of its rounds' beginnings.
_LAST_MOMENT = """
    SELECT greatest(
        (SELECT max(cast_at) FROM votes WHERE keyword = $1),
        (SELECT max(at) FROM keyword_events WHERE keyword = $1 AND kind = 'round_begun'))
"""

# Nothing else is running, so the ledger's sequence is past every entry that will ever be before it.
_FREEZE = f"""
    INSERT INTO frozen_rounds SELECT $1, $4, $5, $6,
        nextval(pg_get_serial_sequence('ledger_entries', 'id')), $7, count(*) {_IN_ROUND}
"""


class Round(Struct, frozen=True):
    number: int
    starts_at: datetime | None
    ends_at: datetime | None
    is_frozen: bool


class Standing(Struct, frozen=True):
    is_open: bool
    opens_at: datetime | None  # these two are its hours in the catalogue
    closes_at: datetime | None
    rounds: list[Round]  # the latest first


async def standing(core: Core, name: str) -> Standing:
    async with core.transaction() as tx:
        rounds = await rounds_of(tx, name)
    hours = hours_of(tx.catalogue.keywords[name], tx.revision.calendar.zone)
    listed = [round_in(rounds, number) for number in range(rounds.latest, 0, -1)]
    return Standing(rounds.is_open(hours, tx.now), *hours, listed)


async def rounds_of(tx: Transaction, name: str) -> Rounds:
    named("keyword", name, tx.catalogue.keywords)
    await keyword_events.catch_up(tx)
    return tx.revision.rounds_of(name)


def round_in(rounds: Rounds, number: int) -> Round:
    if not 1 <= number <= rounds.latest:
        raise NotFound(
            phrase(
                "There is no round {number}. The latest is {latest}.",
                number=number,
                latest=rounds.latest,
            )
        )
    start, end = rounds.span_of(number)
    bounds = (None if each in (EVER, NEVER) else each for each in (start, end))
    return Round(number, next(bounds), next(bounds), number in rounds.frozen)


async def act(core: Core, name: str, action: Action) -> Standing:
    """It holds on every node at once. Opening a keyword whose round is frozen begins a new one."""
    async with core.transaction(alone=True) as tx:
        rounds = await rounds_of(tx, name)
        number = rounds.latest
        if action == "new-round" or (action == "open" and number in rounds.frozen):
            number += 1
            await _begin(tx, name, number)
        if action != "new-round":
            kind = Kind.OPENED if action == "open" else Kind.CLOSED
            await keyword_events.add(tx, name, kind, number)
            await audit.record(tx, f"keyword {kind}", f"round {number} of {name}")
    return await standing(core, name)


async def _begin(tx: Transaction, name: str, number: int) -> None:
    """No vote that has been cast may fall into it, though another node's clock be ahead of ours."""
    latest = await tx.sql.fetchval(_LAST_MOMENT, name)
    at = max(tx.now, latest + timedelta(microseconds=1)) if latest else tx.now
    await keyword_events.add(tx, name, Kind.ROUND_BEGUN, number, at)
    await audit.record(tx, "round begun", f"round {number} of {name}")


async def freeze(core: Core, name: str, number: int) -> None:
    """For ever. A round that is frozen already stays as it is."""
    async with core.transaction(alone=True) as tx:
        rounds = await rounds_of(tx, name)
        check_is_vote(tx.catalogue, name)
        if round_in(rounds, number).is_frozen:
            return
        choices = tx.catalogue.keywords[name].choices
        await tx.sql.execute(
            _FREEZE, name, *rounds.span_of(number), number, tx.now, audit.actor.get(), choices
        )
        await keyword_events.add(tx, name, Kind.FROZEN, number)
        await audit.record(tx, "round frozen", f"round {number} of {name}")


def check_is_vote(catalogue: Catalogue, name: str) -> None:
    if not named("keyword", name, catalogue.keywords).choices:
        raise Refusal(phrase('The keyword "{name}" has no options to vote on.', name=name))


async def follow_new_hours(tx: Transaction, new: Catalogue) -> None:
    """New hours undo an opening by hand. A new opening after a round's votes begins a new round."""
    zone = tx.revision.calendar.zone
    for name in sorted(new.keywords.keys() & tx.catalogue.keywords.keys()):
        was, hours = (hours_of(each.keywords[name], zone) for each in (tx.catalogue, new))
        if hours == was:
            continue
        rounds = await rounds_of(tx, name)
        if rounds.is_open_by_hand and not UNTOUCHED.is_open(hours, tx.now):
            await keyword_events.add(tx, name, Kind.CLOSED, rounds.latest)
        if hours.opens_at and hours.opens_at != was.opens_at:
            query = f"SELECT max(cast_at) {_IN_ROUND}"
            last_vote_at = await tx.sql.fetchval(query, name, *rounds.span_of(rounds.latest))
            if rounds.latest in rounds.frozen or (last_vote_at or NEVER) < hours.opens_at:
                await _begin(tx, name, rounds.latest + 1)
