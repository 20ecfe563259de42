"""Conditions for the messages in a state, worded so that they reach the state's own index.

Everyday statements are planned once, perhaps while the tables are empty, so we cannot leave the
choice of index to the statistics. These idioms make it for the planner, here and elsewhere, and
never change a result:

    x > '-infinity'    is always true, and lets a partial index that says the same be used
    x + 0, x || ''     keep the planner off an index on x, since another is the right one
                       (and `id + 0` reaches a subscriber's messages in their order)
    OFFSET 0           keeps a subquery from being merged into a read of its whole table
"""

QUEUED = "state = 'queued' AND expires_at > '-infinity'"
SENDING = "state = 'sending' AND sent_at > '-infinity'"
IN_DOUBT = "state = 'in_doubt' AND sent_at > '-infinity'"
UNREPORTED = "state IN ('sent', 'in_doubt') AND expires_at > '-infinity'"
IN_QUEUE_OF_PUSH = "state = 'queued' AND kind = 'push' AND coalesce(push_id, 0) = {}"

# Of incoming messages. It repeats the index `inbox_waiting`.
IN_INBOX = """(handled_at IS NULL AND text <> '' AND (doubt IS NOT NULL OR outcome IN (
    'unknown_word', 'unknown_option', 'incomplete', 'echo')))"""
