"""Recurring pushes: each slot is taken once, and becomes a push if there is something to say.

A slot is one of the times that a schedule's cron names. Each schedule has a cursor, the last slot
taken, and moving it under a lock is what keeps two nodes from taking the same one. Only the latest
due slot is sent, and only within its grace; the others are recorded as missed. If the text comes
from a content server, the slot is committed as `fetching` first, so that no transaction is open
during the call.
"""

import asyncio
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from typing import NamedTuple

from msgspec import Struct

from engine.catalogue.model import Schedule
from engine.catalogue.timing import Timing, timing_of
from engine.catalogue.wording import fill_for_push
from engine.core import Core, Transaction
from engine.database.pool import execute_for
from engine.errors import Refusal, flat_phrase, joined, named, phrase, reworded
from engine.outbound import pushes
from engine.partners.content import ContentServers
from engine.records import flag_store, flags, idempotency
from engine.sms.content import Extras, Fetched
from engine.sms.text import check_text
from engine.staff import audit
from subscriptions.schedule import due, slots_after

MOST_TEXTS_AT_ONCE = 10_000
SLOTS_SHOWN = 5
QUEUE_ORDER = "coalesce(place, id)"
_FETCH_LEASE = timedelta(minutes=2)

# Records slots as taken, each with its first state.
_RECORD = """
    INSERT INTO schedule_slots (schedule, taken_at, slot_at, state)
    SELECT $1, $2, * FROM unnest($3::timestamptz[], $4::text[]) ON CONFLICT DO NOTHING
"""

# Locks a schedule's cursor, unless another node has it or has just moved it.
_LOCK = "SELECT FROM schedule_cursors WHERE schedule = $1 AND through = $2 FOR UPDATE SKIP LOCKED"

# A schedule's last slots, to show to people.
_LATEST = """
    SELECT slot_at, state, push_id FROM schedule_slots WHERE schedule = $1
    ORDER BY slot_at DESC LIMIT 10
"""

# Takes the first text out of a schedule's queue.
_POP = f"""
    DELETE FROM prepared_texts WHERE id = (
        SELECT id FROM prepared_texts WHERE schedule = $1 ORDER BY {QUEUE_ORDER} LIMIT 1)
    RETURNING text
"""

# Gives up the slots whose node died while it was fetching their content.
_ABANDON = """
    UPDATE schedule_slots SET state = 'missed' WHERE state = 'fetching' AND taken_at < $1
    RETURNING schedule
"""


class Slot(Struct, frozen=True):
    at: datetime
    state: str
    push_id: int | None


class Overview(Struct, frozen=True):
    name: str
    channel: str
    prepared_texts: int
    coming: list[datetime]
    latest: list[Slot]
    cron: str = ""
    timing: Timing | None = None  # the same as days and times, if it can be said so


class _DueSlot(NamedTuple):
    name: str
    schedule: Schedule
    at: datetime


async def run_slots(core: Core, content: ContentServers) -> bool:
    if not core.revision.catalogue.schedules:
        return False
    to_fetch, has_moved = [], False
    async with core.transaction() as tx:
        await _give_up_abandoned(tx)
        for name, through in await tx.sql.fetch("SELECT schedule, through FROM schedule_cursors"):
            schedule = tx.catalogue.schedules[name]
            is_due = next(slots_after(schedule.cron, tx.revision.calendar.zone, through)) <= tx.now
            if not (is_due and await tx.sql.fetch(_LOCK, name, through)):
                continue
            has_moved, slot = True, await _take(tx, name, schedule, through)
            if slot and schedule.content_url:
                to_fetch.append(_DueSlot(name, schedule, slot))
            elif slot:
                await _send(tx, name, slot, await _own_text(tx, name, schedule))
    await asyncio.gather(*(_fetch_and_send(core, content, each) for each in to_fetch))
    return has_moved


async def _give_up_abandoned(tx: Transaction) -> None:
    rows = await tx.sql.fetch(_ABANDON, tx.now - _FETCH_LEASE)
    await flag_store.raise_all(tx.sql, [_missed(row["schedule"]) for row in rows], tx.now)


def _missed(name: str) -> flags.Flag:
    detail = phrase("A slot was missed while no node was running. It will not be sent.")
    return flags.Flag(
        flags.Kind.MISSED_SLOT, flat_phrase("schedule {name}", name=name), None, detail
    )


async def _take(
    tx: Transaction, name: str, schedule: Schedule, through: datetime
) -> datetime | None:
    """Moves the cursor over all that is due. Gives the slot to send, unless it is too late."""
    grace = timedelta(minutes=schedule.grace_minutes)
    found = due(schedule.cron, tx.revision.calendar.zone, through, tx.now, grace)
    slots = [(at, "missed") for at in found.missed]
    slots += [(found.to_send, "fetching")] if found.to_send else []
    await execute_for(tx.sql, _RECORD, slots, name, tx.now)
    query = "UPDATE schedule_cursors SET through = $2 WHERE schedule = $1"
    await tx.sql.execute(query, name, found.to_send or found.missed[-1])
    await flag_store.raise_all(tx.sql, [_missed(name)] if found.missed else [], tx.now)
    return found.to_send


async def _own_text(tx: Transaction, name: str, schedule: Schedule) -> Fetched:
    if schedule.queue:
        text = await tx.sql.fetchval(_POP, name)
        return Fetched(text) if text else Fetched(failure=phrase("Its queue of texts is empty."))
    template = schedule.text
    if schedule.texts:
        query = "SELECT count(*) FROM schedule_slots WHERE schedule = $1 AND state = 'sent'"
        template = schedule.texts[await tx.sql.fetchval(query, name) % len(schedule.texts)]
    return Fetched(fill_for_push(tx.catalogue, template, tx.catalogue.channels[schedule.channel]))


async def _fetch_and_send(core: Core, content: ContentServers, due_slot: _DueSlot) -> None:
    name, schedule, slot = due_slot
    request_id = f"slot_{name.encode().hex()}_{int(slot.timestamp())}"
    channel = core.revision.catalogue.channels.get(schedule.channel)
    request = dict.fromkeys(("msisdn", "keyword", "args", "operator"), None) | {
        "message_id": request_id,
        "shortcode": channel and channel.shortcode,
        "schedule": name,
        "channel": schedule.channel,
        "slot": slot,
    }
    url, seconds = schedule.content_url or "", schedule.content_timeout_seconds
    fetched = await content.fetch(url, request_id, request, seconds)
    async with core.transaction() as tx:
        query = "SELECT state FROM schedule_slots WHERE schedule = $1 AND slot_at = $2 FOR UPDATE"
        is_still_ours = await tx.sql.fetchval(query, name, slot) == "fetching"
        if is_still_ours and tx.catalogue.schedules.get(name) == schedule:
            await _send(tx, name, slot, fetched)


async def _send(tx: Transaction, name: str, slot: datetime, content: Fetched) -> None:
    """Orders the slot's push, or raises a flag that says why there is none."""
    push_id, failure = None, content.failure
    if not failure:
        try:
            push_id = await _order_push(tx, name, slot, content)
        except Refusal as refusal:
            failure = refusal.args[0]
    await tx.sql.execute(
        "UPDATE schedule_slots SET state = $3, push_id = $4 WHERE schedule = $1 AND slot_at = $2",
        *(name, slot, "no_content" if failure else "sent", push_id),
    )
    if failure:
        detail = joined([phrase("Nothing was sent."), failure])
        flag = flags.Flag(
            flags.Kind.NO_CONTENT, flat_phrase("schedule {name}", name=name), None, detail
        )
        await flag_store.raise_all(tx.sql, [flag], tx.now)


async def _order_push(tx: Transaction, name: str, slot: datetime, content: Fetched) -> int:
    schedule = tx.catalogue.schedules[name]
    prices = [each for each in (schedule.price_cents, content.price_cents) if each is not None]
    extras = {key: getattr(content.extras or Extras(), key) for key in Extras.__struct_fields__}
    order = pushes.NewPush(text=content.text, price_cents=min(prices, default=None), **extras)
    # Pushes that cannot go must not pile up, so each gives way to the next slot's.
    following = next(slots_after(schedule.cron, tx.revision.calendar.zone, slot))
    latest = max(following, tx.now + timedelta(minutes=1))
    return await pushes.insert(tx, schedule.channel, order, f"schedule {name}", latest)


async def add_texts(
    core: Core, name: str, texts: Sequence[str], *, idempotency_key: str | None = None
) -> int:
    """How many are then waiting."""
    check_texts(texts)
    async with core.transaction() as tx:
        append = partial(_append, tx, name, texts)
        return await idempotency.once(tx, "texts", idempotency_key, (name, texts), append)


def check_texts(texts: Sequence[str]) -> None:
    if not 0 < len(texts) <= MOST_TEXTS_AT_ONCE:
        raise Refusal(phrase("Add 1 to {count} texts at a time.", count=MOST_TEXTS_AT_ONCE))
    for number, text in enumerate(texts, 1):
        try:
            check_text(text)
        except Refusal as refusal:
            trouble = phrase("Text {number}: {trouble}", number=number, trouble=refusal.args[0])
            raise Refusal(joined([trouble, phrase("None was added.")])) from None


async def _append(tx: Transaction, name: str, texts: Sequence[str]) -> int:
    if not named("schedule", name, tx.catalogue.schedules).queue:
        page = phrase('The schedule "{name}" does not send from a queue.', name=name)
        raise Refusal(reworded(f'The schedule "{name}" does not have queue = true.', page=page))
    await tx.sql.execute(
        "INSERT INTO prepared_texts (schedule, added_at, text) SELECT $1, $2, unnest($3::text[])",
        *(name, tx.now, texts),
    )
    await flag_store.resolve(tx.sql, [flags.Kind.NO_CONTENT], [f"schedule {name}"], tx.now)
    await audit.record(tx, "texts added", f"{len(texts)} to schedule {name}")
    return await _waiting(tx, name)


async def _waiting(tx: Transaction, name: str) -> int:
    return int(
        await tx.sql.fetchval("SELECT count(*) FROM prepared_texts WHERE schedule = $1", name)
    )


async def slots_ahead(tx: Transaction) -> dict[str, Iterator[datetime]]:
    """A schedule that has just been retimed may be passing some over."""
    cursors = await tx.sql.fetch("SELECT schedule, through FROM schedule_cursors")
    schedules, zone = tx.catalogue.schedules, tx.revision.calendar.zone
    return {name: slots_after(schedules[name].cron, zone, max(at, tx.now)) for name, at in cursors}


async def overview(core: Core, channel: str | None = None) -> list[Overview]:
    """Of all the schedules, or of one channel's."""
    async with core.transaction() as tx:
        ahead = await slots_ahead(tx)
        return [
            Overview(
                name,
                schedule.channel,
                await _waiting(tx, name),
                list(islice(ahead[name], SLOTS_SHOWN)),
                [Slot(*row) for row in await tx.sql.fetch(_LATEST, name)],
                schedule.cron,
                timing_of(schedule.cron),
            )
            for name, schedule in tx.catalogue.schedules.items()
            if channel in (None, schedule.channel)
        ]
