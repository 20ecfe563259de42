"""The consent behind a charge, from what was stored at the time and not from today's catalogue.

A pushed message stands on the last join or OK that its subscription had before it was sent. A
purchase stands on the text that ordered it. Either may answer a question of ours, and then the
question is what showed the terms.
"""

from collections.abc import Collection
from datetime import date, datetime
from itertools import takewhile
from typing import Literal

from asyncpg import Record
from msgspec import Struct, json

from engine.catalogue.words import keys_of
from engine.database.pool import Sql
from engine.errors import Cents, counted, joined, phrase
from engine.support import exchanges
from engine.support.exchanges import Exchange, TheirText
from subscriptions.machine import Terms

_MOST_QUESTIONS = 3
_TEXTS_LOOKED_BACK = 20

_IN_WORDS = {
    "order": phrase("They sent this text themselves."),
    "confirmed_order": phrase("They were told the price, and confirmed the order with an OK."),
    "join": phrase("They subscribed by sending a text."),
    "confirmed_join": phrase("They were told the terms, and confirmed them with an OK."),
    "import": phrase("They were imported from a list, which gave this evidence of consent."),
}

# For each of the subscriptions $1, the join that was in force at its time in $2. Nothing is pushed
# in the activation window, so a join at that very time came after the message.
_JOINS_IN_FORCE = """
    SELECT (
        SELECT max(id + 0) FROM subscription_events
        WHERE subscription_id = given.id AND event = 'joined' AND at < given.at)
    FROM unnest($1::bigint[], $2::timestamptz[]) WITH ORDINALITY AS given (id, at, place)
    ORDER BY place
"""

# What was asked since the join before `e`: the texts that got a question, and the questions that
# we sent by ourselves. Version 1 gave those no purpose, but queued them last, with their event.
_QUESTIONS = """
    SELECT CASE asked.event WHEN 'asked' THEN (
            SELECT id FROM inbound_messages
            WHERE id = asked.message_id AND outcome = 'asked_to_confirm' AND reply_id IS NOT NULL)
        ELSE (
            SELECT max(id + 0) FROM messages WHERE subscriber_id = s.subscriber_id AND kind = 'free'
                AND subscription_id = s.id AND coalesce(purpose = 'question', true)
                AND created_at = asked.at) END
    FROM subscription_events asked
    WHERE asked.subscription_id = s.id AND asked.event IN ('asked', 'reconfirmation_due')
        AND asked.id + 0 < e.id AND asked.id + 0 > (
            SELECT coalesce(max(id + 0), 0) FROM subscription_events
            WHERE subscription_id = s.id AND event = 'joined' AND id + 0 < e.id)
    ORDER BY asked.id + 0
"""

_JOINS = f"""
    SELECT e.id, e.at, e.message_id, e.terms, s.id AS subscription_id, s.ended_at, s.end_reason,
        s.withdrawn_at, array_remove(ARRAY({_QUESTIONS}), NULL) AS question_ids, (
            SELECT message_id FROM subscription_events
            WHERE subscription_id = s.id AND event = 'stopped' ORDER BY id + 0 LIMIT 1
        ) AS stop_id, (
            SELECT (c.consented_on, c.source, i.file_name, c.row_number, i.imported_by,
                    i.imported_at)
            FROM imported_consents c JOIN imports i ON i.id = c.import_id
            WHERE c.subscription_id = s.id AND e.message_id IS NULL) AS imported
    FROM subscription_events e, LATERAL (
        SELECT * FROM subscriptions WHERE id = e.subscription_id OFFSET 0) s
    WHERE e.id = ANY($1)
"""

# The orders and questions that came before each of these texts on its shortcode, the latest first.
_BEFORE_PURCHASES = f"""
    SELECT i.id AS order_id, earlier.* FROM inbound_messages i, LATERAL (
        SELECT id, text, outcome, service, reply_id FROM inbound_messages
        WHERE subscriber_id = i.subscriber_id AND id + 0 < i.id AND shortcode = i.shortcode
            AND outcome IN ('keyword', 'asked_to_confirm')
        ORDER BY id + 0 DESC LIMIT {_TEXTS_LOOKED_BACK}) earlier
    WHERE i.id = ANY($1) ORDER BY earlier.id DESC
"""


class ImportEvidence(Struct, frozen=True):
    consented_on: date
    source: str  # empty once erased
    file_name: str
    row_number: int
    imported_by: str
    imported_at: datetime

    @property
    def in_words(self) -> list[tuple[str, str]]:
        place = phrase("row {row}", row=self.row_number)
        return [
            (phrase("Day of consent"), joined([self.consented_on])),
            (phrase("Source of consent"), self.source or phrase("The wording is no longer kept.")),
            (phrase("Imported from"), joined([self.file_name, place], ", ")),
            (phrase("Imported by"), self.imported_by),
        ]


class Ending(Struct, frozen=True):
    at: datetime
    reason: str
    asked_at: datetime | None  # when they asked to leave, which may be before we heard
    stop: Exchange | None


class Consent(Struct, frozen=True, kw_only=True):
    kind: Literal["order", "confirmed_order", "join", "confirmed_join", "import"]
    at: datetime
    # Oldest first: any questions, and then the text that agreed, with our welcome or reply.
    exchanges: list[Exchange]
    # The rest are for subscriptions.
    subscription_id: int | None = None
    terms: Terms | None = None
    imported: ImportEvidence | None = None
    ending: Ending | None = None

    @property
    def in_words(self) -> str:
        return _IN_WORDS[self.kind]

    @property
    def terms_in_words(self) -> str:
        if (terms := self.terms) is None:
            return ""
        points = [phrase("{price} a message", price=Cents(terms.price_cents))]
        if terms.is_monthly:
            points = [phrase("{price} a month", price=Cents(terms.price_cents))]
        if terms.max_per_day:
            points.append(phrase("at most {count} a day", count=terms.max_per_day))
        if terms.max_per_week:
            points.append(phrase("at most {count} a week", count=terms.max_per_week))
        if terms.max_per_month:
            points.append(phrase("at most {count} a month", count=terms.max_per_month))
        if terms.term_days:
            points.append(counted("for {count} day", "for {count} days", terms.term_days))
        return joined(points, ", ")


async def of_pushed(sql: Sql, sent: Collection[tuple[int, datetime]]) -> list[Consent | None]:
    """Takes each message's subscription and time, and answers in the same order."""
    if not sent:
        return []
    join_ids = [row[0] for row in await sql.fetch(_JOINS_IN_FORCE, *zip(*sent, strict=True))]
    joins = await sql.fetch(_JOINS, join_ids)
    wanted = [each for row in joins for each in (*_ids_of(row), row["stop_id"]) if each]
    said = await exchanges.by_id(sql, wanted)
    consents = {row["id"]: _of_join(row, said) for row in joins}
    return [consents.get(each) for each in join_ids]


def _ids_of(join: Record) -> list[int]:
    return [*join["question_ids"][-_MOST_QUESTIONS:], join["message_id"]]


def _of_join(join: Record, said: dict[int, Exchange]) -> Consent:
    ending = join["ended_at"] and Ending(
        join["ended_at"], join["end_reason"], join["withdrawn_at"], said.get(join["stop_id"])
    )
    given = said.get(join["message_id"])
    is_confirmed = join["question_ids"] and given and given.text and _may_be_ok(given.text.text)
    return Consent(
        kind="import" if join["imported"] else "confirmed_join" if is_confirmed else "join",
        at=join["at"],
        exchanges=[said[each] for each in _ids_of(join) if each in said],
        subscription_id=join["subscription_id"],
        terms=json.decode(join["terms"], type=Terms),
        imported=join["imported"] and ImportEvidence(*join["imported"]),
        ending=ending,
    )


async def of_orders(sql: Sql, orders: Collection[Exchange]) -> dict[int, Consent]:
    """By the id of each text."""
    texts = {each.text.id: (each.text, each) for each in orders if each.text}
    agreeing = [
        text.id for text, _ in texts.values() if text.outcome == "keyword" and _may_be_ok(text.text)
    ]
    before: dict[int, list[Record]] = {each: [] for each in texts}
    for row in await sql.fetch(_BEFORE_PURCHASES, agreeing):
        before[row["order_id"]].append(row)
    asked = {text.id: _questions_before(text, before[text.id]) for text, _ in texts.values()}
    said = await exchanges.by_id(sql, [each for ids in asked.values() for each in ids])
    return {
        text.id: Consent(
            kind="confirmed_order" if asked[text.id] else "order",
            at=text.received_at,
            exchanges=[*(said[each] for each in asked[text.id]), order],
        )
        for text, order in texts.values()
    }


def _questions_before(order: TheirText, earlier: list[Record]) -> list[int]:
    """A question stays open until an OK answers it, or one about something else replaces it."""

    def leaves_it_open(row: Record) -> bool:
        is_same_service = bool(row["service"] == order.service)
        if row["outcome"] == "asked_to_confirm":
            return is_same_service
        return not (is_same_service and _may_be_ok(row["text"]))

    still_open = takewhile(leaves_it_open, earlier)
    sent = [r["id"] for r in still_open if r["outcome"] == "asked_to_confirm" and r["reply_id"]]
    return sorted(sent)[-_MOST_QUESTIONS:]


def _may_be_ok(text: str) -> bool:
    """Of a text whose words are no longer kept, only the order of things can tell."""
    return not text or "ok" in keys_of(text)
