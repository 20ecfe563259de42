"""Knowing a text that has been answered before.

A gateway sends a text again if it misses our answer. Each text is stored with two digests. Its
retry key is made of the gateway's id for it, or else of its time and content, and is unique. Its
fingerprint is of its sender, shortcode and words. The same key with the same fingerprint is a
retry. The same key with another fingerprint is a new text under a borrowed id, which is stored
under a spare key and never charged.

Some gateways hand one SMS over under two ids. Where the catalogue says so, a second text with the
same fingerprint and timestamp is a twin, and gets a free copy of the first one's reply.
"""

import hashlib
from collections.abc import Sequence
from datetime import datetime

from msgspec import Struct

from engine.catalogue.live import Revision
from engine.core import Transaction
from engine.gateways.adapter import Incoming
from engine.inbound import store

# Which of these numbers have been erased.
_ERASED = """
    SELECT msisdn FROM unnest($1::text[]) AS msisdn
    WHERE EXISTS (SELECT FROM erasures WHERE digest = number_digest(msisdn))
"""

# The replies to earlier texts with the same fingerprint and timestamp.
_SAME_TEXT_AND_TIME = """
    SELECT i.fingerprint, i.sent_at, coalesce((SELECT text FROM messages WHERE id = i.reply_id), '')
    FROM inbound_messages i WHERE subscriber_id = ANY($1) AND fingerprint = ANY($2)
        AND sent_at = ANY($3) AND outcome <> 'repeat'
"""


class Identity(Struct, frozen=True):
    fingerprint: bytes
    retry_key: bytes | None
    former_keys: list[bytes]  # what that was under its gateway's earlier names
    twin_key: tuple[bytes, datetime] | None  # where one SMS may come under two ids

    def clashes_with(self, earlier: store.Answered | None) -> bool:
        return earlier is not None and earlier.fingerprint != self.fingerprint

    @property
    def spare_key(self) -> bytes:
        """For its lease, and for when another text has taken the first. It covers the content."""
        return _digest(f"{self.retry_key!r}{self.fingerprint!r}")


def identify(revision: Revision, gateway: str, message: Incoming) -> Identity:
    content = f"{message.msisdn}\0{message.shortcode}\0{message.text}"
    fingerprint, twin_key = _digest(content), None
    former_keys: list[bytes] = []
    for name in revision.past.former_names(gateway) if revision.past.gateways else ():
        former_keys += filter(None, [_retry_key(name, message, content)])
    settings = revision.catalogue.gateways.get(gateway)
    if settings and settings.same_text_and_time_is_repeat and message.sent_at:
        twin_key = fingerprint, message.sent_at
    return Identity(fingerprint, _retry_key(gateway, message, content), former_keys, twin_key)


def _retry_key(gateway: str, message: Incoming, content: str) -> bytes | None:
    if message.gateway_id:
        return _digest(f"id\0{gateway}\0{message.gateway_id}")
    if message.sent_at:
        return _digest(f"time\0{gateway}\0{message.sent_at.isoformat()}\0{content}")
    return None


async def load(
    tx: Transaction,
    subscriber_ids: list[int],
    identities: Sequence[Identity],
    glance_at: Sequence[int] = (),
) -> store.Loaded:
    keys = [key for each in identities for key in (each.retry_key, *each.former_keys) if key]
    leased = [each.spare_key for each in identities] if tx.revision.has_live_content else []
    loaded = await store.load(tx, subscriber_ids, keys, 2 * len(identities), glance_at, leased)
    answered = loaded.answered
    if answered:
        for each in identities:
            for key in answered.keys() & each.former_keys:
                answered.setdefault(each.retry_key, answered[key])
        if clashing := [
            each for each in identities if each.clashes_with(answered.get(each.retry_key))
        ]:
            more = await store.load(tx, [], [each.spare_key for each in clashing], 0)
            answered.update(more.answered)
    return loaded


async def of_erased_numbers(
    tx: Transaction, msisdns: Sequence[str], identities: Sequence[Identity], loaded: store.Loaded
) -> set[int]:
    """The places of the retries whose first try was erased, and so has no fingerprint left."""
    blank = {key for key, each in loaded.answered.items() if not each.fingerprint}
    places = [
        at
        for at, each in enumerate(identities if blank else ())
        if each.retry_key in blank or each.spare_key in blank
    ]
    rows = await tx.sql.fetch(_ERASED, [msisdns[at] for at in places]) if places else ()
    erased = {row["msisdn"] for row in rows}
    return {at for at in places if msisdns[at] in erased}


async def replies_by_text_and_time(
    tx: Transaction, subscriber_ids: list[int], wanted: Sequence[tuple[bytes, datetime]]
) -> dict[tuple[bytes, datetime], str]:
    """For a gateway that may hand one SMS over under two ids. By fingerprint and timestamp."""
    if not wanted:
        return {}
    rows = await tx.sql.fetch(_SAME_TEXT_AND_TIME, subscriber_ids, *zip(*wanted, strict=True))
    return {(fingerprint, sent_at): reply for fingerprint, sent_at, reply in rows}


def _digest(text: str) -> bytes:
    return hashlib.blake2b(text.encode(), digest_size=16).digest()
