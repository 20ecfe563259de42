"""Listing the codes of a pool, and withdrawing those that were imported by mistake.

A code is on sale while its `message_id` is NULL, and a restore sets it aside with 0. Withdrawing
gives it -1, so neither an order nor `release-codes` finds it again. Its row stays, which keeps a
second import from bringing it back.

A code that has been given keeps its message. Withdrawing it only means that it is not given again
to the same number after a failed reply.
"""

from datetime import date, datetime, timedelta
from typing import Annotated, Literal

from msgspec import Meta, Struct

from engine.core import Core
from engine.database.pool import chunks, row_count
from engine.errors import NotFound, Refusal, phrase, suggestion
from engine.records.paging import Page, order_of, page_of
from engine.staff import audit

MOST_NAMED = 1000
LONGEST_CODE = 100

CodeState = Literal["on_sale", "given", "set_aside", "withdrawn"]
CodeId = Annotated[int, Meta(ge=0, le=2**53)]

# A pool's codes: all, or those in one state, or those that contain some text.
_CODES = """
    SELECT * FROM (
        SELECT id, code, added_at, nullif(greatest(message_id, 0), 0) AS message_id, CASE
            WHEN withdrawn_at IS NOT NULL THEN 'withdrawn'
            WHEN message_id IS NULL THEN 'on_sale'
            WHEN message_id = 0 THEN 'set_aside'
            ELSE 'given' END AS state
        FROM codes WHERE pool = $1 AND strpos(lower(code), lower($3)) > 0) listed
    WHERE $2::text IS NULL OR state = $2
"""

# The codes that meet every condition of a `Selection`, in the order in which orders lock them.
_SELECTED = """
    SELECT array_agg(id ORDER BY id) FILTER (WHERE coalesce(message_id, 0) = 0) AS unsold,
           array_agg(id ORDER BY id) FILTER (WHERE message_id > 0) AS given
    FROM codes WHERE pool = $1 AND withdrawn_at IS NULL
        AND ($2::text[] IS NULL OR code = ANY($2))
        AND id BETWEEN coalesce($3::bigint, id) AND coalesce($4::bigint, id)
        AND ($5::timestamptz IS NULL OR (added_at >= $5 AND added_at < $6))
"""

# Those of some codes that a pool has never had.
_UNKNOWN = """
    SELECT named FROM unnest($2::text[]) named
    WHERE NOT EXISTS (SELECT FROM codes WHERE pool = $1 AND code = named)
"""

# Withdraws those that are still unsold, and gives their ids.
_WITHDRAW_UNSOLD = """
    UPDATE codes SET withdrawn_at = $2, message_id = -1 WHERE id IN (
        SELECT id FROM codes WHERE id = ANY($1) AND coalesce(message_id, 0) = 0
        ORDER BY id FOR NO KEY UPDATE)
    RETURNING id
"""

# Withdraws those that have been given.
_WITHDRAW_GIVEN = """
    UPDATE codes SET withdrawn_at = $2
    WHERE id = ANY($1) AND message_id > 0 AND withdrawn_at IS NULL
"""


class Code(Struct, frozen=True):
    id: int
    code: str
    state: CodeState
    added_at: datetime
    message_id: int | None  # of the text that got it


class Selection(Struct, frozen=True, forbid_unknown_fields=True):
    """A code is selected if it meets every condition that is given."""

    codes: list[str] = []
    first_id: CodeId | None = None
    last_id: CodeId | None = None
    added_on: date | None = None
    everything: bool = False  # must be said, if there is no condition


class Withdrawal(Struct, frozen=True):
    is_dry_run: bool
    unsold: int
    given: int  # people have these already, and may be owed a refund


async def names(core: Core) -> list[str]:
    """The catalogue's pools, and any others that have codes."""
    async with core.transaction(bounded=False) as tx:
        stored = [row["pool"] for row in await tx.sql.fetch("SELECT DISTINCT pool FROM codes")]
        in_use = [each.code_pool for each in tx.catalogue.keywords.values() if each.code_pool]
    return sorted({*stored, *in_use})


async def listed(
    core: Core,
    pool: str,
    state: CodeState | None,
    containing: str,
    cursor: int | None,
    limit: int,
    sort: str | None = None,
) -> Page[Code]:
    _check_text(pool, 255, phrase("A pool's name"))
    _check_text(containing, LONGEST_CODE, phrase("The text to look for"))
    order = order_of(sort, "codes", {"id": "id", "code": "code"})
    page = await page_of(core, Code, _CODES, cursor, limit, pool, state, containing, order=order)
    if not page.items:
        await _check_pool(core, pool)
    return page


async def withdraw(
    core: Core, pool: str, selection: Selection, *, dry_run: bool = False
) -> Withdrawal:
    """For ever. If it is cut short, doing it again finishes it."""
    unsold, given = await _select(core, pool, selection)
    if dry_run:
        return Withdrawal(is_dry_run=True, unsold=len(unsold), given=len(given))
    unsold_count = given_count = 0
    for chunk in chunks(unsold):
        async with core.transaction() as tx:
            done = {row["id"] for row in await tx.sql.fetch(_WITHDRAW_UNSOLD, chunk, tx.now)}
            await audit.record(tx, "codes withdrawn", f"{len(done)} unsold, from pool {pool}")
        unsold_count += len(done)
        given += [each for each in chunk if each not in done]  # sold since we looked
    for chunk in chunks(given):
        # Alone, because an order that is giving a code again holds no lock on it.
        async with core.transaction(alone=True) as tx:
            count = row_count(await tx.sql.execute(_WITHDRAW_GIVEN, chunk, tx.now))
            await audit.record(tx, "codes withdrawn", f"{count} given, from pool {pool}")
        given_count += count
    return Withdrawal(is_dry_run=False, unsold=unsold_count, given=given_count)


async def _select(core: Core, pool: str, selection: Selection) -> tuple[list[int], list[int]]:
    """The ids of the unsold ones, and of those that have been given."""
    _check_selection(selection)
    await _check_pool(core, pool)
    since = until = None
    if day := selection.added_on:
        since, until = map(core.revision.calendar.start_of, (day, day + timedelta(days=1)))
    async with core.database.patient() as sql:
        if unknown := await sql.fetchval(_UNKNOWN, pool, selection.codes):
            raise NotFound(
                phrase("The pool has no code {unknown!r}. Nothing was withdrawn.", unknown=unknown)
            )
        conditions = selection.codes or None, selection.first_id, selection.last_id, since, until
        [found] = await sql.fetch(_SELECTED, pool, *conditions)
    return found["unsold"] or [], found["given"] or []


def _check_selection(selection: Selection) -> None:
    has_condition = selection != Selection(everything=selection.everything)
    if has_condition == selection.everything:
        raise Refusal(phrase("Choose either all of the pool, or codes by their text, ids or day."))
    if len(selection.codes) > MOST_NAMED:
        raise Refusal(
            phrase(
                "Name up to {most} codes at a time, or choose them by their ids.", most=MOST_NAMED
            )
        )
    for code in selection.codes:
        _check_text(code, LONGEST_CODE, phrase("A code"), may_be_empty=False)
    first, last = selection.first_id, selection.last_id
    if first is not None and last is not None and first > last:
        raise Refusal(
            phrase("The first id, {first}, is after the last, {last}.", first=first, last=last)
        )
    if selection.added_on and not 2000 <= selection.added_on.year < 3000:
        raise Refusal(
            phrase("No codes can have been added on {added_on}.", added_on=selection.added_on)
        )


async def _check_pool(core: Core, pool: str) -> None:
    if pool not in (known := await names(core)):
        raise NotFound(
            phrase(
                "There is no pool {pool!r}. {advice}",
                pool=pool[:60],
                advice=suggestion(pool, known),
            )
        )


def _check_text(text: str, longest: int, what: str, *, may_be_empty: bool = True) -> None:
    if len(text) > longest or not text.isprintable() or not (text or may_be_empty):
        raise Refusal(
            phrase("{what} is one line of up to {longest} characters.", what=what, longest=longest)
        )
