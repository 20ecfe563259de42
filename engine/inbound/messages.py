"""A group of incoming messages in one transaction: lock, load, decide in order, write."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from msgspec import Struct
from msgspec.structs import replace

from billing.decision import Spent
from engine.catalogue.live import Revision
from engine.catalogue.matching import Request
from engine.catalogue.model import Shortcode
from engine.core import Core, Transaction
from engine.gateways.adapter import Incoming, Reply
from engine.inbound import store
from engine.inbound.accounts import complete
from engine.inbound.decision import decide_message
from engine.inbound.desk import Account, Case, Decision, Outcome, Stock
from engine.records import subscribers
from engine.runtime import metrics
from engine.sms.content import Fetched

# A STOP dated further ahead would shut its sender out for that long.
_CLOCK_SKEW = timedelta(hours=24)
_LEASE_SLACK = timedelta(seconds=10)
_NOTHING = Spent()

_LEASE = """
    WITH taken AS (INSERT INTO leases VALUES ($1, $2) ON CONFLICT DO NOTHING)
    SELECT until FROM leases WHERE key = $1
"""

Route = tuple[Shortcode | None, Request]


class Arrival(Struct, frozen=True):
    gateway: str
    message: Incoming
    # On its second time through, with the id that the content server was told:
    fetched: Fetched | None = None
    message_id: int | None = None


class Fetch(Struct, frozen=True):
    """The message is leased to whoever gets this, to come back with its content."""

    message_id: int
    keyword: str
    args: str
    url: str
    timeout_seconds: float


class Leased(Struct, frozen=True):
    """Its content is being fetched for an earlier try."""


Answer = Reply | Fetch | Leased | None


class _Identity(Struct, frozen=True):
    fingerprint: bytes
    retry_key: bytes | None

    def clashes_with(self, earlier: store.Answered | None) -> bool:
        return earlier is not None and earlier.fingerprint != self.fingerprint

    @property
    def spare_key(self) -> bytes:
        """For when another message has taken the first."""
        return _digest(f"{self.retry_key!r}{self.fingerprint!r}")


async def commit_messages(
    core: Core, arrivals: Sequence[Arrival], make_way: Callable[[], None]
) -> list[Answer]:
    async with core.transaction(for_callbacks=True) as tx:
        identities = [_identify(arrival) for arrival in arrivals]
        routes = [route(tx.revision, each.gateway, each.message) for each in arrivals]
        known = await subscribers.lock_numbers(tx, [each.message.msisdn for each in arrivals])
        loaded = await _load(tx, list(known.values()), identities)
        accounts = {
            msisdn: Account(each, each in loaded.blocked, loaded.spent.get(each, _NOTHING))
            for msisdn, each in known.items()
        }
        senders = [accounts[arrival.message.msisdn] for arrival in arrivals]
        stock = await complete(tx, zip(senders, (request for _, request in routes), strict=True))
        group = _Group(tx, loaded, stock)
        answers = [
            await group.take(*each)
            for each in zip(arrivals, identities, routes, senders, strict=True)
        ]
        make_way()
        await group.writes.save()
    for labels, count in group.outcomes.items():
        metrics.INCOMING.labels(*labels).inc(count)
    return answers


class _Group:
    def __init__(self, tx: Transaction, loaded: store.Loaded, stock: Stock) -> None:
        self._tx = tx
        self._answered = loaded.answered
        self._ids = iter(loaded.new_ids)
        self._stock = stock
        self.writes = store.Writes(tx)
        self.outcomes: Counter[tuple[str, str]] = Counter()

    async def take(
        self, arrival: Arrival, identity: _Identity, found: Route, account: Account
    ) -> Answer:
        tx = self._tx
        is_borrowed = identity.clashes_with(self._answered.get(identity.retry_key))
        key = identity.spare_key if is_borrowed else identity.retry_key
        if repeat := self._answered.get(key):
            self.outcomes[arrival.gateway, "repeat"] += 1
            return repeat.reply
        message_id = arrival.message_id or next(self._ids)
        message = _with_believable_time(arrival.message, tx.now)
        case = Case(message_id, message, *found, is_borrowed, arrival.fetched)
        decision = decide_message(case, account, self._stock, tx.revision, tx.now)
        if decision.outcome is Outcome.NEEDS_CONTENT:
            if waiting := await self._lease(identity, message_id, decision):
                return waiting
            case = replace(
                case, fetched=Fetched(failure="The node that was fetching it fell silent.")
            )
            decision = decide_message(case, account, self._stock, tx.revision, tx.now)
        if case.fetched:
            await tx.sql.execute("DELETE FROM leases WHERE key = $1", identity.spare_key)
        origin = store.Origin(arrival.gateway, key, identity.fingerprint)
        reply = self.writes.add(origin, account, case, decision, next(self._ids))
        if key:
            self._answered[key] = store.Answered(identity.fingerprint, reply)
        self.outcomes[arrival.gateway, decision.outcome] += 1
        return reply

    async def _lease(
        self, identity: _Identity, message_id: int, decision: Decision
    ) -> Fetch | Leased | None:
        """None if an earlier try's lease has run out: the server is not asked twice."""
        tx, name = self._tx, decision.service or ""
        keyword = tx.catalogue.keywords[name]
        seconds = keyword.content_timeout_seconds
        if identity.retry_key:
            until = tx.now + timedelta(seconds=seconds) + _LEASE_SLACK
            if earlier := await tx.sql.fetchval(_LEASE, identity.spare_key, until):
                return Leased() if tx.now < earlier else None
        return Fetch(message_id, name, decision.args, keyword.content_url or "", seconds)


def _digest(text: str) -> bytes:
    return hashlib.blake2b(text.encode(), digest_size=16).digest()


def _identify(arrival: Arrival) -> _Identity:
    gateway, message = arrival.gateway, arrival.message
    content = f"{message.msisdn}\0{message.shortcode}\0{message.text}"
    key = None
    if message.gateway_id:
        key = _digest(f"id\0{gateway}\0{message.gateway_id}")
    elif message.sent_at:
        key = _digest(f"time\0{gateway}\0{message.sent_at.isoformat()}\0{content}")
    return _Identity(_digest(content), key)


async def _load(
    tx: Transaction, subscriber_ids: list[int], identities: list[_Identity]
) -> store.Loaded:
    keys = [each.retry_key for each in identities if each.retry_key]
    loaded = await store.load(tx, subscriber_ids, keys, 2 * len(identities))
    clashing = [
        each for each in identities if each.clashes_with(loaded.answered.get(each.retry_key))
    ]
    if clashing:
        more = await store.load(tx, [], [each.spare_key for each in clashing], 0)
        loaded.answered.update(more.answered)
    return loaded


async def known_among(tx: Transaction, gateway: str, messages: list[Incoming]) -> list[Incoming]:
    keys = [_identify(Arrival(gateway, each)).retry_key for each in messages]
    answered = (await store.load(tx, [], list(filter(None, keys)), 0)).answered
    return [each for each, key in zip(messages, keys, strict=True) if key in answered]


def route(revision: Revision, gateway: str, message: Incoming) -> Route:
    shortcode = revision.catalogue.shortcodes.get(message.shortcode)
    if shortcode is None or shortcode.gateway != gateway:
        return None, None
    return shortcode, revision.matchers[message.shortcode].match(message.text)


def _with_believable_time(message: Incoming, now: datetime) -> Incoming:
    is_far_ahead = message.sent_at and message.sent_at > now + _CLOCK_SKEW
    return replace(message, sent_at=None) if is_far_ahead else message
