"""Reading version 1's texts again, for the requests to leave that it did not hear.

They are only marked, for the inbox. A person decides what follows.
"""

from engine.catalogue.live import Revision
from engine.catalogue.matching import PAYER, StopRequest
from engine.core import Core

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


def wish_to_leave(revision: Revision, shortcode: str, text: str) -> StopRequest | None:
    """As it would be read today, from someone who pays."""
    request = revision.matcher_for(shortcode).match(text, PAYER)
    return request if isinstance(request, StopRequest) else None


async def read_on(core: Core) -> bool:
    """One bite. Whether any is left."""
    async with core.transaction() as tx:
        from_id = await tx.sql.fetchval("SELECT from_id FROM rereading FOR UPDATE")
        if from_id is None:
            return False
        unheard = [
            row["id"]
            for row in await tx.sql.fetch(_CANDIDATES, from_id)
            if wish_to_leave(tx.revision, row["shortcode"], row["text"])
        ]
        await tx.sql.execute(
            "UPDATE inbound_messages SET doubt = 'asks_to_leave' WHERE id = ANY($1)", unheard
        )
        if next_id := await tx.sql.fetchval(_NEXT, from_id):
            await tx.sql.execute("UPDATE rereading SET from_id = $1", next_id)
        else:
            await tx.sql.execute("DELETE FROM rereading")
    return next_id is not None
