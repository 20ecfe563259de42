"""Drawing the winners of a frozen round, in a way that anyone with its export can repeat.

Each entry that takes part has a ticket: the SHA-256 of the seed, a colon and the entry's id. The
lowest tickets win, and a person wins only once. With one entry a person, only the first of each
person's entries takes part. docs/votes.md has a few lines that repeat it.
"""

import secrets
from collections.abc import AsyncIterator
from datetime import datetime
from typing import Annotated, Literal

from asyncpg import Record
from msgspec import Meta, Struct, convert

from engine.catalogue.model import Keyword, Options
from engine.catalogue.words import keys_of
from engine.core import Core
from engine.database.pool import Sql
from engine.errors import Conflict, NotFound, phrase
from engine.files.sheets import Sheet
from engine.records import idempotency
from engine.services import results
from engine.staff import audit

MOST_WINNERS = 100

# It begins with a letter or a digit, so that a spreadsheet leaves it as it is.
Seed = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9][A-Za-z0-9 ._-]{0,99}\Z")]

# The count of entries and the winners, from the seed $5, the right answers $6, whether they must be
# billed $7, whether every text is an entry $8, and the number of prizes $9.
_DRAW = f"""
    WITH entered AS (
        SELECT DISTINCT ON (subscriber_id, CASE WHEN $8 THEN message_id END)
            message_id, subscriber_id, sha256(convert_to($5 || ':' || message_id, 'UTF8')) AS ticket
        FROM ({results.ENTRIES}) e
        WHERE (option = ANY($6) OR $6 = '{{}}') AND (charge = 'billed' OR NOT $7)
        ORDER BY subscriber_id, CASE WHEN $8 THEN message_id END, message_id)
    SELECT (SELECT count(*) FROM entered), ARRAY(
        SELECT message_id FROM (
            SELECT DISTINCT ON (subscriber_id) * FROM entered ORDER BY subscriber_id, ticket) best
        ORDER BY ticket LIMIT $9)
"""

_RECORD = """
    INSERT INTO draws (
        keyword, round, seed, is_seed_given, entry_per, billed_only, right_answers, entries,
        winners, drawn_at, drawn_by)
    VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11) RETURNING id
"""

# Draws, with the number of each winner as it is today.
_DRAWS = """
    SELECT *, ARRAY(
        SELECT (SELECT msisdn FROM subscribers WHERE id = (
            SELECT subscriber_id FROM votes WHERE message_id = entry))
        FROM unnest(winners) WITH ORDINALITY AS won (entry, place) ORDER BY place) AS numbers
    FROM draws WHERE keyword = $1 AND round = $2 AND coalesce(id = $3, true) ORDER BY id
"""


class NewDraw(Struct, frozen=True, forbid_unknown_fields=True):
    winners: Annotated[int, Meta(ge=1, le=MOST_WINNERS)] = 1
    entry_per: Literal["person", "text"] = "person"
    billed_only: bool | None = None  # by default, if the keyword costs anything
    seed: Seed | None = None  # by default, a random one
    right_answers: Options | None = None  # by default the keyword's, if this is its latest round


class Winner(Struct, frozen=True):
    place: int
    entry: int
    msisdn: str | None


class Draw(Struct, frozen=True):
    id: int
    keyword: str
    round: int
    seed: str
    is_seed_given: bool
    entry_per: str
    billed_only: bool
    right_answers: list[str]
    entries: int
    winners: list[Winner]
    drawn_at: datetime
    drawn_by: str


async def draw(
    core: Core, name: str, number: int, order: NewDraw, idempotency_key: str | None = None
) -> Draw:
    scope = await results.scope_of(core, name, number)
    if not scope.frozen:
        raise Conflict(phrase("Freeze the round first, so that its entries cannot change."))
    catalogue = core.revision.catalogue
    keyword, seed = catalogue.keywords[name], order.seed or f"r{secrets.token_hex(16)}"
    is_paid = bool(keyword.price_cents or catalogue.shortcodes[keyword.shortcode].price_cents)
    billed_only = is_paid if order.billed_only is None else order.billed_only
    right = _right_answers(scope, keyword, order)
    async with core.database.patient() as sql:
        [(entries, winners)] = await sql.fetch(
            _DRAW, *scope[:4], seed, right, billed_only, order.entry_per == "text", order.winners
        )
    if not entries:
        raise Conflict(phrase("No entry of this round can win, so nothing was drawn."))
    async with core.transaction() as tx:

        async def record() -> int:
            await audit.record(tx, "winners drawn", f"round {number} of {name}")
            tx.leave_mark()
            draw_id: int = await tx.sql.fetchval(
                _RECORD,
                *(name, number, seed, bool(order.seed), order.entry_per, billed_only, right),
                *(entries, winners, tx.now, audit.actor.get()),
            )
            return draw_id

        draw_id = await idempotency.once(tx, "draw", idempotency_key, (name, number, order), record)
        return await _one(tx.sql, name, number, draw_id)


def _right_answers(scope: results.Scope, keyword: Keyword, order: NewDraw) -> list[str]:
    """As the round's votes spell them."""
    if order.right_answers is None and keyword.right_answers and scope.round.ends_at:
        raise Conflict(
            phrase("The keyword may have a new question by now. Give this round's right answers.")
        )
    spelled = {keys_of(each): each for each in scope.choices}
    given = keyword.right_answers if order.right_answers is None else order.right_answers
    for each in given:
        if keys_of(each) not in spelled:
            raise Conflict(phrase('"{word}" is none of this round\'s answers.', word=each))
    return [spelled[keys_of(each)] for each in given]


async def of_round(core: Core, name: str, number: int) -> list[Draw]:
    """Every one that was made, the first first. None can be removed."""
    await results.scope_of(core, name, number)
    async with core.database.connection() as sql:
        return list(map(_read, await sql.fetch(_DRAWS, name, number, None)))


async def _one(sql: Sql, name: str, number: int, draw_id: int) -> Draw:
    if row := await sql.fetchrow(_DRAWS, name, number, draw_id):
        return _read(row)
    raise NotFound(phrase("This round has no draw {id}.", id=draw_id))


def _read(row: Record) -> Draw:
    won = enumerate(zip(row["winners"], row["numbers"], strict=True), 1)
    winners = [{"place": at, "entry": entry, "msisdn": msisdn} for at, (entry, msisdn) in won]
    return convert({**row, "winners": winners}, Draw)


async def export(
    core: Core, name: str, number: int, draw_id: int
) -> tuple[Sheet, AsyncIterator[list[tuple[object, ...]]]]:
    """Every entry of the round. Each row has the draw's settings, so a CSV is enough by itself."""
    scope = await results.scope_of(core, name, number)
    async with core.database.connection() as sql:
        found = await _one(sql, name, number, draw_id)
    places: dict[object, int] = {each.entry: each.place for each in found.winners}
    settings = found.seed, found.entry_per

    async def rows() -> AsyncIterator[list[tuple[object, ...]]]:
        async for chunk in results.entries(core, scope):
            yield [(*e, int(_may_win(found, *e[3:])), places.get(e[0]), *settings) for e in chunk]

    columns = (*results.ENTRY_COLUMNS, "eligible", "place", "seed", "entry_per")
    return Sheet("Draw", columns, [], results.about(scope)), rows()


def _may_win(found: Draw, answer: object, is_billed: object) -> bool:
    is_right = answer in found.right_answers or not found.right_answers
    return is_right and bool(is_billed or not found.billed_only)
