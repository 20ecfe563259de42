"""Reading, editing, reordering and removing the texts that wait in a schedule's queue.

A slot takes the first text while it holds the schedule's cursor, and every change here takes the
same lock. So a change comes either wholly before the slot, and counts, or after it, and is told
that the text has gone. Texts are named by their ids, since their positions shift at each slot.
"""

from collections.abc import Sequence
from datetime import datetime
from itertools import islice
from typing import Annotated, Literal

from msgspec import Meta, Struct

from engine.catalogue.model import Catalogue
from engine.catalogue.stated_prices import push_warning
from engine.catalogue.wording import push_as_sent, unfilled_warning
from engine.core import Core, Transaction
from engine.errors import Conflict, NotFound, Refusal, joined, named, phrase
from engine.outbound.schedules import QUEUE_ORDER, check_texts, slots_ahead
from engine.records.paging import Page
from engine.sms.parts import length_warning
from engine.sms.text import check_text
from engine.staff import audit
from subscriptions.schedule import after_quiet

TextId = Annotated[int, Meta(ge=0, le=2**53)]
End = Literal["first", "last"]

_MOST_DATED = 500  # of a queue's first texts; working out a slot takes time
_MOST_CAUTIONS = 10

# Waits for a slot that is being taken, and keeps the next from being taken until we commit.
_LOCK = "SELECT FROM schedule_cursors WHERE schedule = $1 FOR UPDATE"

_LISTED = f"""
    SELECT id, text, added_at FROM prepared_texts WHERE schedule = $1
    ORDER BY {QUEUE_ORDER} OFFSET $2 LIMIT $3
"""

_ONE = f"SELECT text, {QUEUE_ORDER} AS place FROM prepared_texts WHERE schedule = $1 AND id = $2"

_ENDS = f"""
    SELECT min({QUEUE_ORDER}) AS first, max({QUEUE_ORDER}) AS last
    FROM prepared_texts WHERE schedule = $1
"""

# Moves a text from the place $2 to $3. Those in between shift by one, towards where it was.
_REORDER = f"""
    UPDATE prepared_texts SET place = CASE {QUEUE_ORDER} WHEN $2 THEN $3
        ELSE {QUEUE_ORDER} + CASE WHEN $3 < $2 THEN 1 ELSE -1 END END
    WHERE schedule = $1
        AND {QUEUE_ORDER} BETWEEN least($2::bigint, $3::bigint) AND greatest($2, $3)
"""

_ALREADY_THERE = "SELECT DISTINCT text FROM prepared_texts WHERE schedule = $1 AND text = ANY($2)"


class QueuedText(Struct, frozen=True):
    id: int
    position: int  # 1 is the next to go
    text: str
    as_sent: str  # with its placeholders filled in
    added_at: datetime
    goes_at: datetime | None  # None if that is far off, or the schedule does not use its queue
    warning: str | None


class Edit(Struct, frozen=True, forbid_unknown_fields=True):
    text: str
    was: str | None = None  # the text that you read; if it is no longer that, nothing is changed


class Move(Struct, frozen=True, forbid_unknown_fields=True):
    """Exactly one of these."""

    to: End | None = None
    before: TextId | None = None
    after: TextId | None = None


class _Stored(Struct, frozen=True):
    text: str
    place: int


async def listed(core: Core, name: str, cursor: int | None, limit: int) -> Page[QueuedText]:
    """In the order in which they go. The cursor is the number of texts to pass over."""
    passed = cursor or 0
    async with core.transaction() as tx:
        schedule = named("schedule", name, tx.catalogue.schedules)
        rows = await tx.sql.fetch(_LISTED, name, passed, limit + 1)
        ahead = (await slots_ahead(tx))[name]
    dated = min(passed + len(rows), _MOST_DATED) if schedule.queue else 0
    slots = dict(enumerate(islice(ahead, dated), 1))
    quiet_hours, zone = (
        tx.catalogue.channels[schedule.channel].quiet_hours,
        tx.revision.calendar.zone,
    )
    items = [
        QueuedText(
            id=row["id"],
            position=position,
            text=row["text"],
            as_sent=as_sent(tx.catalogue, name, row["text"]),
            added_at=row["added_at"],
            goes_at=after_quiet(quiet_hours, zone, slots[position]) if position in slots else None,
            warning=warning_about(tx.catalogue, name, row["text"]),
        )
        for position, row in enumerate(rows[:limit], passed + 1)
    ]
    return Page(items, passed + limit if len(rows) > limit else None)


def as_sent(catalogue: Catalogue, name: str, text: str) -> str:
    schedule = named("schedule", name, catalogue.schedules)
    channel = catalogue.channels[schedule.channel]
    return push_as_sent(catalogue, channel, text, catalogue.slot_price_cents(schedule))


def warning_about(catalogue: Catalogue, name: str, text: str) -> str | None:
    """It gives a wrong price, or is very long."""
    schedule = named("schedule", name, catalogue.schedules)
    channel, cents = catalogue.channels[schedule.channel], catalogue.slot_price_cents(schedule)
    too_long = length_warning(as_sent(catalogue, name, text))
    return (
        joined([push_warning(catalogue, channel, text, cents), unfilled_warning(text), too_long])
        or None
    )


async def cautions_about_adding(core: Core, name: str, texts: Sequence[str]) -> list[str]:
    check_texts(texts)
    async with core.transaction() as tx:
        seen = {row["text"] for row in await tx.sql.fetch(_ALREADY_THERE, name, texts)}
    found: list[str] = []
    for number, text in enumerate(texts, 1):
        repeat = phrase("It would be in the queue twice.") if text in seen else None
        seen.add(text)
        if trouble := joined([repeat, warning_about(tx.catalogue, name, text)]):
            found.append(phrase("Text {number}: {trouble}", number=number, trouble=trouble))
        if len(found) == _MOST_CAUTIONS:
            break
    return found


async def text_of(core: Core, name: str, text_id: int) -> str:
    async with core.transaction() as tx:
        named("schedule", name, tx.catalogue.schedules)
        return (await _stored(tx, name, text_id)).text


async def edit(core: Core, name: str, text_id: int, change: Edit) -> None:
    check_text(change.text)
    async with core.transaction() as tx:
        current = (await _locked(tx, name, text_id)).text
        if current == change.text:
            return
        # A browser sends every kind of line break back in one way.
        if change.was is not None and change.was.splitlines() != current.splitlines():
            raise Conflict(phrase("Someone has changed this text since you opened it."))
        query = "UPDATE prepared_texts SET text = $2 WHERE id = $1"
        await tx.sql.execute(query, text_id, change.text)
        await audit.record(tx, "text edited", f"text {text_id} of schedule {name}")


async def remove(core: Core, name: str, text_id: int) -> None:
    async with core.transaction() as tx:
        await _locked(tx, name, text_id)
        await tx.sql.execute("DELETE FROM prepared_texts WHERE id = $1", text_id)
        await audit.record(tx, "text removed", f"text {text_id} of schedule {name}")


async def move(core: Core, name: str, text_id: int, where: Move) -> None:
    """Asking for the same move again changes nothing."""
    if [where.to, where.before, where.after].count(None) != 2:
        raise Refusal(phrase("Name one place to move the text to."))
    async with core.transaction() as tx:
        place = (await _locked(tx, name, text_id)).place
        if where.to:
            [ends] = await tx.sql.fetch(_ENDS, name)
            beside = ends[where.to]
        else:
            beside = await _place_of_neighbour(tx, name, where.before or where.after or 0)
        is_ahead = where.to == "first" or where.before is not None
        wanted = beside
        if is_ahead and place < beside:
            wanted = beside - 1
        elif not is_ahead and place > beside:
            wanted = beside + 1
        if wanted != place:
            await tx.sql.execute(_REORDER, name, place, wanted)
            await audit.record(tx, "text moved", f"text {text_id} of schedule {name}")


async def _place_of_neighbour(tx: Transaction, name: str, text_id: int) -> int:
    try:
        return (await _stored(tx, name, text_id)).place
    except NotFound:
        raise Conflict(phrase("The queue has changed. Look at it again.")) from None


async def _locked(tx: Transaction, name: str, text_id: int) -> _Stored:
    named("schedule", name, tx.catalogue.schedules)
    await tx.sql.execute(_LOCK, name)
    return await _stored(tx, name, text_id)


async def _stored(tx: Transaction, name: str, text_id: int) -> _Stored:
    if row := await tx.sql.fetchrow(_ONE, name, text_id):
        return _Stored(**row)
    raise NotFound(phrase("That text is no longer in the queue: it has been sent or removed."))
