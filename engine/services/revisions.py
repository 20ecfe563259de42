"""Applying a catalogue, whole or not at all, and getting it back."""

from collections.abc import Iterable

from msgspec import Struct

from engine.catalogue import reading, shape
from engine.catalogue.cautions import cautions_in
from engine.catalogue.checks import faults_in
from engine.catalogue.difference import difference
from engine.catalogue.faults import BadCatalogue, Fault, Finding, describe
from engine.catalogue.model import Catalogue
from engine.catalogue.past import after
from engine.consent import endings
from engine.core import Core, Topic, Transaction
from engine.database import revisions as stored
from engine.errors import Conflict, NotFound, Refusal, counted, joined, phrase, reworded
from engine.services import consequences, renaming, retiming, rounds
from engine.settings import Settings
from engine.staff import audit
from subscriptions import store


class Outdated(Conflict):
    pass


class Draft(Struct, frozen=True):
    """A catalogue that has passed its checks."""

    source: str
    catalogue: Catalogue
    cautions: list[str]  # with their line numbers
    found: list[Fault] = []  # the same, by their places


class Applied(Struct, frozen=True):
    revision: int  # in force afterwards
    is_new: bool
    changes: list[str]
    ended_subscriptions: dict[str, int]  # by channel
    cautions: list[str] = []
    warning: str | None = None  # the cautions that this change brings, a line each
    new_cautions: list[Finding] = []  # the same, by their places
    consequences: list[str] = []  # in a dry run: what would follow that the changes do not show


def check(data: bytes, settings: Settings) -> Draft:
    source = reading.decode(data)
    shape.check_source(source)
    read = reading.Reading(source)
    found = [fault for fault in faults_in(read.catalogue, settings) if not read.is_echo(fault)]
    if faults := read.faults + found:
        raise BadCatalogue(faults, source)
    doubts = list(cautions_in(read.catalogue, settings))
    cautions = describe(doubts, source)
    if not source.isascii() and source.encode("cp1252", "replace") == data.replace(b"\r", b""):
        cautions.insert(0, "The file is not UTF-8, and was read as Windows-1252.")
    return Draft(source, read.catalogue, cautions, doubts)


async def apply(
    core: Core,
    draft: Draft,
    *,
    dry_run: bool = False,
    end_subscriptions: bool = False,
    based_on: int | None = None,
    strict: bool = False,
) -> Applied:
    """`strict` refuses it if there is any caution."""
    async with core.transaction(alone=not dry_run) as tx:
        current = tx.revision.number
        if based_on not in (None, current):
            raise Outdated(
                phrase(
                    "The catalogue has changed since revision {revision}. Look at it again.",
                    revision=based_on,
                )
            )
        past = after(tx.revision.past, tx.catalogue, draft.catalogue)
        under_way = await renaming.cautions(tx, draft.catalogue, past)
        cautions = draft.cautions + describe(under_way, "")
        if strict:
            _refuse_on(cautions)
        if current and draft.source == await stored.source_of(tx.sql, current):
            return Applied(current, False, [], {}, cautions)
        changes = difference(tx.catalogue, draft.catalogue)
        known = list(cautions_in(tx.catalogue, core.settings))
        warning = "\n".join(_new_lines(draft, known) + describe(under_way, "")) or None
        new = new_among([*draft.found, *under_way], known)
        losing = await _losing_subscribers(tx, draft.catalogue)
        if losing and not end_subscriptions:
            raise Conflict(_would_end(losing))
        if dry_run:
            following = await consequences.of_change(tx, draft.catalogue, losing)
            return Applied(current, False, changes, losing, cautions, warning, new, following)
        await tx.sql.execute(
            "INSERT INTO catalogue_revisions VALUES ($1, $2, $3, $4)",
            *(current + 1, draft.source, tx.now, audit.actor.get()),
        )
        await stored.keep_past(tx.sql, current + 1, past)
        await audit.record(tx, "catalogue applied", f"revision {current + 1}: {'; '.join(changes)}")
        for channel in losing:
            await endings.end_channel(tx, channel)
        await tx.sql.execute(
            "UPDATE pushes SET state = 'cancelled' "
            "WHERE state IN ('scheduled', 'sending', 'paused') AND channel <> ALL($1)",
            list(draft.catalogue.channels),
        )
        await rounds.follow_new_hours(tx, draft.catalogue)
        await retiming.restart_schedules(tx, draft.catalogue, past)
        await renaming.carry_over(tx, draft.catalogue, past)
        await _retry_paused(tx, draft.catalogue)
        await tx.notify(Topic.CATALOGUE)
    await core.refresh()
    return Applied(current + 1, True, changes, losing, cautions, warning, new)


async def _losing_subscribers(tx: Transaction, new: Catalogue) -> dict[str, int]:
    """After a move, STOP to the shortcode they joined on would no longer reach the channel."""
    counts = {
        name: await store.count_live(tx.sql, name)
        for name, old in tx.catalogue.channels.items()
        if name not in new.channels or new.channels[name].shortcode != old.shortcode
    }
    return {name: count for name, count in counts.items() if count}


def _would_end(losing: dict[str, int]) -> str:
    counts = ", ".join(f"{name} has {count}" for name, count in losing.items())
    text = (
        "A channel with subscribers would be removed, or moved to another shortcode: "
        f"{counts}. Nothing was changed. To end those subscriptions, add"
    )
    return reworded(
        f"{text} --end-subscriptions.",
        api=f"{text} end_subscriptions=true.",
        page=phrase("This would end subscriptions to {channels}.", channels=", ".join(losing)),
    )


def new_among(cautions: Iterable[Fault], known: Iterable[Fault]) -> list[Finding]:
    old = set(known)
    return [Finding(each.place, each.message) for each in cautions if each not in old]


def _new_lines(draft: Draft, known: list[Fault]) -> list[str]:
    old = tuple(describe(known, ""))
    return [each for each in draft.cautions if not each.endswith(old)]


def _refuse_on(cautions: list[str]) -> None:
    if cautions:
        heading = counted(
            "The catalogue has {count} caution. Nothing was changed.",
            "The catalogue has {count} cautions. Nothing was changed.",
            len(cautions),
        )
        raise Refusal(joined([heading, *cautions[:200]], "\n  "))


async def _retry_paused(tx: Transaction, new: Catalogue) -> None:
    """The change may be the cure, so what is paused is probed now, or forgotten if it is gone."""
    in_use = {(name, s) for name, each in new.gateways.items() for s in (None, each.free_service)}
    in_use |= {(new.gateway_of(channel), channel.client_id) for channel in new.channels.values()}
    paused = await tx.sql.fetch(
        "UPDATE pauses SET probe_at = CASE WHEN waits_for_person THEN probe_at ELSE $1 END "
        "RETURNING gateway, service",
        tx.now,
    )
    for gone in set(map(tuple, paused)) - in_use:
        query = "DELETE FROM pauses WHERE gateway = $1 AND service IS NOT DISTINCT FROM $2"
        await tx.sql.execute(query, *gone)


async def export(core: Core, revision: int | None = None) -> str:
    async with core.transaction() as tx:
        newest = tx.revision.number
        if not newest:
            none = phrase("No catalogue has been applied yet.")
            raise NotFound(reworded(f"{none} Apply one: piippu apply FILE", page=none, api=none))
        if revision is not None and not 1 <= revision <= newest:
            raise NotFound(
                phrase(
                    "There is no revision {revision}. The newest is {newest}.",
                    revision=revision,
                    newest=newest,
                )
            )
        return await stored.source_of(tx.sql, revision or newest)
