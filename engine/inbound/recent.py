"""What we have lately sent to a number, by which an echo and a loop are told."""

from collections.abc import Iterable
from datetime import datetime

from msgspec import Struct

from engine.catalogue.matching import MOST_ALIKE, Author
from engine.catalogue.own_words import Sent, may_repeat
from engine.core import Transaction
from engine.inbound.case import Account, Recent
from engine.inbound.loops import LATELY
from subscriptions.store import PAYING_ON

_MOST, _MOST_AT_A_GLANCE = 25, 8

_TEXT = "coalesce(m.text, (SELECT text FROM pushes WHERE id = m.push_id), '')"

_SENT_TO_OWNER = """
    subscriber_id = owner AND (kind = 'reply' OR sent_at IS NOT NULL) ORDER BY id + 0 DESC
"""

# For each subscriber: the shortcodes that they pay on, and our last messages to them, each with the
# text that it answered.
_RECENT = f"""
    SELECT owner, ARRAY({PAYING_ON.format(subscriber_id="owner")}), ARRAY(
        SELECT (
            m.id, m.created_at, m.kind = 'reply', m.price_cents,
            {_TEXT},
            coalesce((SELECT left(text, 2000) FROM (
                SELECT text, reply_id FROM inbound_messages
                WHERE subscriber_id = owner AND id + 0 < m.id AND m.kind = 'reply'
                ORDER BY id + 0 DESC LIMIT 10) i WHERE reply_id = m.id), ''))
        FROM messages m WHERE {_SENT_TO_OWNER} LIMIT {_MOST})
    FROM unnest($1::bigint[]) AS owner
"""

# A cheaper look: only our last few texts, and how many of them charged. It is public so that it can
# be a part of the one statement that every group loads with.
GLANCES = f"""
    SELECT (owner, texts, charges) FROM unnest({{owners}}::bigint[]) AS owner, LATERAL (
        SELECT array_agg({_TEXT}) AS texts,
               count(*) FILTER (WHERE price_cents > 0 AND created_at > {{since}}) AS charges
        FROM (SELECT text, push_id, price_cents, created_at FROM messages WHERE {_SENT_TO_OWNER}
              LIMIT {_MOST_AT_A_GLANCE}) m) glance
    WHERE texts IS NOT NULL
"""


class Glance(Struct, frozen=True):
    texts: list[str]  # the last few that we sent
    charges: int  # how many of those charged, lately

    def casts_doubt_on(self, order: str) -> bool:
        """Whether it may be an echo, or a machine's rote."""
        return self.charges >= MOST_ALIKE or may_repeat(order, self.texts)


async def load(tx: Transaction, accounts: Iterable[Account]) -> None:
    """For those that do not have it yet."""
    wanted = {each.subscriber_id: each for each in accounts if each.recent is None}
    for owner, paying_on, rows in await tx.sql.fetch(_RECENT, list(wanted)) if wanted else ():
        wanted[owner].paying_on = paying_on
        wanted[owner].recent = [Recent(*row) for row in rows]


def author_of(account: Account, shortcode: str, now: datetime, *, is_person: bool) -> Author:
    recent = account.recent or ()
    return Author(
        is_person=is_person,
        is_paying=shortcode in account.paying_on,
        sent=tuple(Sent(each.text, each.in_answer_to) for each in recent),
        orders=tuple(
            each.in_answer_to for each in recent if each.price_cents and each.at > now - LATELY
        ),
    )
