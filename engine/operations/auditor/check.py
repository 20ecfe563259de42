"""What a check is, and the pieces of SQL that several have."""

from msgspec import Struct

SKEW = "interval '1 second'"  # nodes' clocks may differ by that much
SENT_PUSHES = "FROM messages m WHERE kind = 'push' AND sent_at IS NOT NULL"
HEADS = "(SELECT DISTINCT ON (message_id) * FROM ledger_entries ORDER BY message_id, step DESC)"


class Check(Struct, frozen=True):
    promise: int
    what: str  # is wrong
    query: str  # for the ids of what is wrong. It may read the tables of `catalogue_facts.py`
    is_by_message: bool = True  # those ids are of texts, messages or subscriptions
    needs_all_months: bool = False


def since_version_1(kind: str, column: str) -> str:
    """Whether the id of a `message`, an `event` or a ledger `entry` is from a later release."""
    return f"{column} > (SELECT last_{kind}_id FROM written_by_version_1)"


def is_not_flagged(message_id: str, kinds: str) -> str:
    return f"""
        NOT EXISTS (SELECT FROM flags f WHERE f.message_id = {message_id} AND f.kind IN ({kinds}))
        AND NOT EXISTS (
            SELECT FROM ledger_entries WHERE message_id = {message_id} AND refund_cents > 0)
    """


def says_ok(text: str) -> str:
    """A text that has been erased gets the benefit of the doubt."""
    letters = f"regexp_replace(lower(normalize({text}, NFKC)), '[^a-z]', '', 'g')"
    return f"({text} = '' OR {letters} LIKE '%ok%')"


# Every time that a number has been blocked.
BLOCKS = """(
    SELECT id AS subscriber_id, blocked_at, 'infinity'::timestamptz AS lifted_at FROM subscribers
    WHERE blocked_at IS NOT NULL
    UNION ALL SELECT subscriber_id, blocked_at, lifted_at FROM lifted_blocks)
"""
