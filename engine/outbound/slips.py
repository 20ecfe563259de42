"""Paid pushes that are probably not what was meant: a second of the same, or a wrong price."""

from datetime import datetime

from msgspec import Struct

from engine.catalogue.live import Revision
from engine.catalogue.stated_prices import push_warning
from engine.database.pool import Sql

# An earlier paid push with the same text, unless none of it went. It looks 20 hours each way, so
# that the same text every morning is no twin. Case, spacing and stops do not count.
_TWIN = r"""
    SELECT id, send_at FROM pushes p
    WHERE channel = $1 AND price_cents > 0 AND id + 0 < $5 AND extras IS NOT DISTINCT FROM $3
        AND send_at BETWEEN $4::timestamptz - interval '20 h' AND $4::timestamptz + interval '20 h'
        AND regexp_replace(lower(text), '[\s.,!]', '', 'g')
            = regexp_replace(lower($2), '[\s.,!]', '', 'g')
        AND (state NOT IN ('cancelled', 'expired')
            OR (SELECT true FROM messages WHERE push_id = p.id AND sent_at IS NOT NULL LIMIT 1))
    ORDER BY send_at DESC LIMIT 1
"""


class Order(Struct, frozen=True):
    channel: str
    text: str
    extras: str | None  # as JSON
    price_cents: int
    send_at: datetime
    id: int = 2**62  # one that is only planned comes after all the others


async def warning(sql: Sql, revision: Revision, order: Order) -> str | None:
    if not order.price_cents:
        return None
    found = []
    twin = await sql.fetchrow(
        _TWIN, order.channel, order.text, order.extras, order.send_at, order.id
    )
    if twin:
        when = twin["send_at"].astimezone(revision.calendar.zone)
        found.append(
            f"Push {twin['id']}, for {when:%Y-%m-%d %H:%M}, has the same text. "
            "With this one, subscribers pay for it twice."
        )
    if channel := revision.catalogue.channels.get(order.channel):
        found.append(push_warning(revision.catalogue, channel, order.text, order.price_cents) or "")
    return " ".join(found).strip() or None
