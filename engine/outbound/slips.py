"""Pushes that are probably not what was meant: a second of the same, or a wrong price."""

import hashlib
from datetime import datetime

from msgspec import Struct

from engine.catalogue.live import Revision
from engine.catalogue.stated_prices import push_warning
from engine.catalogue.wording import push_as_sent, unfilled_warning
from engine.database.pool import Sql

# An earlier push with the same text and a price of at least $6, unless none of it went. It looks 20
# hours each way, so that the same text every morning is no twin. Case, spacing and stops do not
# count, nor whether its price ($7) and terms ($8) are typed or filled in.
_AS_READ = r"""regexp_replace(
    lower(replace(replace({}, '{{price}}', $7), '{{terms}}', $8)), '[\s.,!]', '', 'g')"""
_TWIN = f"""
    SELECT id, send_at, state, price_cents, created_by FROM pushes p
    WHERE channel = $1 AND price_cents >= $6 AND id + 0 < $5 AND extras IS NOT DISTINCT FROM $3
        AND send_at BETWEEN $4::timestamptz - interval '20 h' AND $4::timestamptz + interval '20 h'
        AND {_AS_READ.format("text")} = {_AS_READ.format("$2")}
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


class Twin(Struct, frozen=True):
    id: int
    send_at: datetime
    state: str
    price_cents: int
    created_by: str


class Doubts(Struct, frozen=True):
    twin: Twin | None
    wrong_price: str | None  # or a placeholder that is not one
    warning: str | None  # only of what costs money

    @property
    def acceptance(self) -> str | None:
        """What someone who has seen these very doubts sends back. A newer twin voids it."""
        if not (self.twin or self.wrong_price):
            return None
        seen = f"{self.twin and self.twin.id} {self.wrong_price}"
        return hashlib.sha256(seen.encode()).hexdigest()[:16]


async def doubts(sql: Sql, revision: Revision, order: Order) -> Doubts:
    """A paid push's twin is a paid one. A free push's is any."""
    catalogue, channel = revision.catalogue, revision.catalogue.channels.get(order.channel)
    filled = (
        push_as_sent(catalogue, channel, each, order.price_cents) if channel else each
        for each in ("{price}", "{terms}")
    )
    row = await sql.fetchrow(
        _TWIN,
        *(order.channel, order.text, order.extras, order.send_at, order.id),
        *(min(order.price_cents, 1), *filled),
    )
    twin, wrong_price, found = Twin(**row) if row else None, None, []
    if twin and order.price_cents:
        when = twin.send_at.astimezone(revision.calendar.zone)
        found.append(
            f"Push {twin.id}, for {when:%Y-%m-%d %H:%M}, has the same text. "
            "With this one, subscribers pay for it twice."
        )
    if channel:
        wrong_price = push_warning(catalogue, channel, order.text, order.price_cents)
        wrong_price = wrong_price or unfilled_warning(order.text)
    return Doubts(twin, wrong_price, " ".join([*found, wrong_price or ""]).strip() or None)


async def warning(sql: Sql, revision: Revision, order: Order) -> str | None:
    return (await doubts(sql, revision, order)).warning if order.price_cents else None
