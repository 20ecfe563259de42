"""Reading version 1's texts again, for the requests to leave that it did not hear.

They are only marked, for the inbox. A person decides what follows.
"""

from collections.abc import Sequence

from asyncpg import Record

from engine.catalogue.live import Revision
from engine.catalogue.matching import Author, StopRequest
from engine.catalogue.own_words import Sent
from engine.core import Core
from engine.database.pool import Sql

_BITE = 5000

# Those that it did not understand; and those that it took for something else, from a number that
# has paid for a subscription.
_CANDIDATES = f"""
    SELECT id, shortcode, text FROM inbound_messages i
    WHERE id < $1 AND id >= $1 - {_BITE} AND text <> '' AND outcome <> 'stop' AND (
        outcome IN ('unknown_word', 'unknown_option', 'unknown_shortcode') OR EXISTS (
            SELECT FROM subscriptions WHERE subscriber_id = i.subscriber_id AND price_cents > 0))
"""

_NEXT = f"SELECT max(id) + 1 FROM inbound_messages WHERE id < $1::bigint - {_BITE}"

_SENT_BEFORE = """
    SELECT i.id, ARRAY(
        SELECT coalesce(m.text, (SELECT text FROM pushes WHERE id = m.push_id), '') FROM messages m
        WHERE subscriber_id = i.subscriber_id AND id + 0 < i.id ORDER BY id + 0 DESC LIMIT 25)
    FROM inbound_messages i WHERE i.id = ANY($1)
"""


async def wishes_to_leave(
    sql: Sql, revision: Revision, texts: Sequence[Record]
) -> dict[int, StopRequest]:
    """By id, as each would be read today from someone who pays. A STOP that we wrote is none."""

    def wish(text: Record, sent: Sequence[str] = ()) -> StopRequest | None:
        author = Author(is_paying=True, sent=tuple(map(Sent, sent)))
        request = revision.matcher_for(text["shortcode"]).match(text["text"], author)
        return request if isinstance(request, StopRequest) else None

    likely = {text["id"]: text for text in texts if wish(text)}
    rows = await sql.fetch(_SENT_BEFORE, list(likely))
    return {text_id: found for text_id, sent in rows if (found := wish(likely[text_id], sent))}


async def read_on(core: Core) -> bool:
    """One bite. Whether any is left."""
    async with core.transaction() as tx:
        from_id = await tx.sql.fetchval("SELECT from_id FROM rereading FOR UPDATE")
        if from_id is None:
            return False
        candidates = await tx.sql.fetch(_CANDIDATES, from_id)
        unheard = list(await wishes_to_leave(tx.sql, tx.revision, candidates))
        await tx.sql.execute(
            "UPDATE inbound_messages SET doubt = 'asks_to_leave' WHERE id = ANY($1)", unheard
        )
        if next_id := await tx.sql.fetchval(_NEXT, from_id):
            await tx.sql.execute("UPDATE rereading SET from_id = $1", next_id)
        else:
            await tx.sql.execute("DELETE FROM rereading")
    return next_id is not None
