"""SQL for a subscription's recent messages, which takes no longer as its history grows.

A subscriber's own index has every message that they ever got. So we go the other way: through the
few pushes of the channel that had not expired by the time in question, since no message is sent
after its push has. Each of those has at most one message for the subscriber.
"""

# Gives the messages `m` of the channel's pushes to the subscriber of the subscription `s`, sent
# at `since` or later. The comparison of rows can use only the index `messages_once_per_push`.
_SENT_SINCE = """
    pushes p, LATERAL (
        SELECT * FROM messages
        WHERE push_id IS NOT NULL AND (push_id, subscriber_id) >= (p.id, s.subscriber_id)
        ORDER BY push_id, subscriber_id LIMIT 1) m
    WHERE p.channel = s.channel AND p.expires_at > {since} - interval '1 minute'
        AND (m.push_id, m.subscriber_id) = (p.id, s.subscriber_id) AND m.sent_at >= {since}
"""

# When a delivered message of the subscription `s` was sent: the one that was queued last, which is
# found by reading back from the newest. A paid subscription counts only paid ones. Without the
# `coalesce`, the planner would expect few rows to match, and read them all to sort them.
LAST_DELIVERED_AT = """(
    SELECT sent_at FROM messages
    WHERE subscriber_id = s.subscriber_id AND coalesce(
        subscription_id = s.id AND kind = 'push' AND state = 'delivered'
        AND (price_cents > 0 OR s.price_cents = 0), false)
    ORDER BY id + 0 DESC LIMIT 1)
"""


def sent_since(since: str) -> str:
    """A FROM list with its WHERE clause, to which more can be added with AND."""
    return _SENT_SINCE.format(since=since)
