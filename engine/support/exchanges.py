"""Their texts and our messages, as a charge's page and a conversation show them."""

from collections.abc import Collection
from datetime import datetime

from msgspec import Struct
from msgspec.structs import replace

from engine.database.pool import Sql
from engine.sms.content import Extras, from_json

_TEXTS = """
    SELECT id, shortcode, text, outcome, service, gateway, gateway_id, sent_at, received_at,
        reply_id
    FROM inbound_messages WHERE id = ANY($1)
"""

_MESSAGES = """
    SELECT m.id, m.kind, m.purpose, m.state, m.reason, m.sender, coalesce(m.text, p.text),
        m.price_cents, m.gateway, ARRAY(
            SELECT coalesce(spelling, gateway_id) FROM message_parts
            WHERE message_id = m.id AND gateway_id NOT LIKE 'erased-%' ORDER BY part),
        m.push_id, p.channel, m.subscription_id,
        (SELECT written_by FROM inbox_replies WHERE message_id = m.id),
        m.created_at, m.sent_at, m.settled_at, coalesce(m.extras, p.extras) AS extras
    FROM messages m LEFT JOIN LATERAL (
        SELECT text, extras, channel FROM pushes WHERE id = m.push_id OFFSET 0) p ON true
    WHERE m.id = ANY($1)
"""


class TheirText(Struct, frozen=True):
    id: int
    shortcode: str
    text: str  # empty once it is erased, or past its retention time
    outcome: str
    service: str | None
    gateway: str
    gateway_id: str | None
    sent_at: datetime | None  # by the gateway's clock
    received_at: datetime
    reply_id: int | None


class OurMessage(Struct, frozen=True):
    id: int
    kind: str
    purpose: str | None
    state: str
    reason: str | None
    sender: str | None
    text: str | None  # empty once it is erased, or past its retention time
    price_cents: int
    gateway: str | None
    gateway_ids: list[str]  # one for each part, where the gateway gives them so
    push_id: int | None
    channel: str | None  # of the push
    subscription_id: int | None
    written_by: str | None  # of a reply from the inbox
    created_at: datetime
    sent_at: datetime | None
    settled_at: datetime | None
    extras: Extras | None

    @property
    def at(self) -> datetime:
        return self.sent_at or self.created_at

    @property
    def content(self) -> str:
        """Its text, with any link or binary data that it carried."""
        extras = self.extras or Extras()
        parts = self.text, extras.wap_url, extras.bookmark_url, extras.udh, extras.data
        return "\n".join(filter(None, parts))


class Exchange(Struct, frozen=True):
    """A text with our reply to it, or either of them alone."""

    text: TheirText | None
    message: OurMessage | None


async def by_id(sql: Sql, ids: Collection[int]) -> dict[int, Exchange]:
    """A text's id gives the text with its reply, and a message's id gives the message alone."""
    texts = [TheirText(*row) for row in await sql.fetch(_TEXTS, ids)]
    wanted = [*ids, *(each.reply_id for each in texts if each.reply_id)]
    messages: dict[int | None, OurMessage] = {
        row["id"]: replace(OurMessage(*row), extras=from_json(row["extras"]))
        for row in await sql.fetch(_MESSAGES, wanted)
    }
    alone = {each.id: Exchange(None, each) for each in messages.values()}
    return alone | {each.id: Exchange(each, messages.get(each.reply_id)) for each in texts}
