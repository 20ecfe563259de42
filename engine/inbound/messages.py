"""A group of incoming messages in one transaction: lock, load, decide in order, write."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from msgspec import Struct
from msgspec.structs import replace

from engine import metrics, subscribers
from engine.catalogue.matching import JoinRequest, Request, StopRequest
from engine.catalogue.model import Shortcode
from engine.core import Core, Transaction
from engine.gateways.adapter import Incoming, Reply
from engine.inbound import store
from engine.inbound.decision import Account, Case, decide_message
from subscriptions import store as subscription_store

# A STOP dated further ahead would shut its sender out for that long.
_CLOCK_SKEW = timedelta(hours=24)


class Arrival(Struct, frozen=True):
    gateway: str
    message: Incoming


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
) -> list[Reply | None]:
    async with core.transaction(for_callbacks=True) as tx:
        identities = [_identify(arrival) for arrival in arrivals]
        routes = [_route(tx, arrival) for arrival in arrivals]
        ids = await subscribers.lock_numbers(tx, [each.message.msisdn for each in arrivals])
        loaded = await _load(tx, list(ids.values()), identities)
        answered, message_ids = loaded.answered, iter(loaded.new_ids)
        consenting = {
            ids[arrival.message.msisdn]
            for arrival, (_, request) in zip(arrivals, routes, strict=True)
            if isinstance(request, JoinRequest | StopRequest)
        }
        accounts = {each: Account(each, loaded.spent_cents.get(each, 0)) for each in ids.values()}
        await _load_consent(tx, accounts, list(consenting))

        writes, replies, outcomes = store.Writes(tx), [], []
        for arrival, identity, (shortcode, request) in zip(
            arrivals, identities, routes, strict=True
        ):
            is_borrowed = identity.clashes_with(answered.get(identity.retry_key))
            key = identity.spare_key if is_borrowed else identity.retry_key
            if repeat := answered.get(key):
                replies.append(repeat.reply)
                outcomes.append("repeat")
                continue
            message = _with_believable_time(arrival.message, tx.now)
            case = Case(next(message_ids), message, shortcode, request, is_borrowed)
            account = accounts[ids[message.msisdn]]
            decision = decide_message(case, account, tx.revision, tx.now)
            origin = store.Origin(arrival.gateway, key, identity.fingerprint, account.subscriber_id)
            reply = writes.add(origin, case, decision, next(message_ids))
            if key:
                answered[key] = store.Answered(identity.fingerprint, reply)
            replies.append(reply)
            outcomes.append(decision.outcome)
        make_way()
        await writes.save()
    gateways = (arrival.gateway for arrival in arrivals)
    for labels, count in Counter(zip(gateways, outcomes, strict=True)).items():
        metrics.INCOMING.labels(*labels).inc(count)
    return replies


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


def _route(tx: Transaction, arrival: Arrival) -> tuple[Shortcode | None, Request]:
    number = arrival.message.shortcode
    shortcode = tx.catalogue.shortcodes.get(number)
    if shortcode is None or shortcode.gateway != arrival.gateway:
        return None, None
    return shortcode, tx.revision.matchers[number].match(arrival.message.text)


def _with_believable_time(message: Incoming, now: datetime) -> Incoming:
    is_far_ahead = message.sent_at and message.sent_at > now + _CLOCK_SKEW
    return replace(message, sent_at=None) if is_far_ahead else message


async def _load_consent(
    tx: Transaction, accounts: dict[int, Account], consenting: list[int]
) -> None:
    if consenting:
        for subscription in await subscription_store.latest(tx.sql, consenting):
            accounts[subscription.subscriber_id].subscriptions[subscription.channel] = subscription
        for stop in await subscription_store.stops_of(tx.sql, consenting):
            accounts[stop.subscriber_id].stops.append(stop)
