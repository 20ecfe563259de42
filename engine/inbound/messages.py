"""A group of incoming messages in one transaction: lock, load, decide in order, write."""

import hashlib
from collections.abc import Sequence
from datetime import datetime, timedelta

from msgspec import Struct
from msgspec.structs import replace

from billing import ledger_store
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
    spare_key: bytes | None  # for when another message has taken the first


async def commit_messages(core: Core, arrivals: Sequence[Arrival]) -> list[Reply | None]:
    async with core.transaction(for_callbacks=True) as tx:
        identities = [_identify(arrival) for arrival in arrivals]
        routes = [_route(tx, arrival) for arrival in arrivals]
        ids = await subscribers.lock_numbers(tx, [each.message.msisdn for each in arrivals])
        answered = await store.answered(
            tx.sql, [key for each in identities for key in (each.retry_key, each.spare_key) if key]
        )
        consenting = {
            ids[arrival.message.msisdn]
            for arrival, (_, request) in zip(arrivals, routes, strict=True)
            if isinstance(request, JoinRequest | StopRequest)
        }
        accounts = await _load_accounts(tx, list(ids.values()), list(consenting))
        message_ids = iter(await store.new_ids(tx.sql, 2 * len(arrivals)))

        writes, replies, outcomes = store.Writes(tx), [], []
        for arrival, identity, (shortcode, request) in zip(
            arrivals, identities, routes, strict=True
        ):
            earlier = answered.get(identity.retry_key)
            is_borrowed = earlier is not None and earlier.fingerprint != identity.fingerprint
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
        await writes.save()
    for arrival, outcome in zip(arrivals, outcomes, strict=True):
        metrics.INCOMING.labels(arrival.gateway, outcome).inc()
    return replies


def _digest(*parts: object) -> bytes:
    return hashlib.blake2b("\0".join(map(str, parts)).encode(), digest_size=16).digest()


def _identify(arrival: Arrival) -> _Identity:
    gateway, message = arrival.gateway, arrival.message
    fingerprint = _digest(message.msisdn, message.shortcode, message.text)
    if message.gateway_id:
        key = _digest("id", gateway, message.gateway_id)
        return _Identity(fingerprint, key, _digest(key.hex(), fingerprint.hex()))
    if message.sent_at:
        key = _digest("time", gateway, message.sent_at.isoformat(), fingerprint.hex())
        return _Identity(fingerprint, key, None)
    return _Identity(fingerprint, None, None)


def _route(tx: Transaction, arrival: Arrival) -> tuple[Shortcode | None, Request]:
    number = arrival.message.shortcode
    shortcode = tx.catalogue.shortcodes.get(number)
    if shortcode is None or shortcode.gateway != arrival.gateway:
        return None, None
    return shortcode, tx.revision.matchers[number].match(arrival.message.text)


def _with_believable_time(message: Incoming, now: datetime) -> Incoming:
    is_far_ahead = message.sent_at and message.sent_at > now + _CLOCK_SKEW
    return replace(message, sent_at=None) if is_far_ahead else message


async def _load_accounts(
    tx: Transaction, subscriber_ids: list[int], consenting: list[int]
) -> dict[int, Account]:
    spent = await ledger_store.spent_cents(tx.sql, subscriber_ids, tx.revision.calendar.day(tx.now))
    accounts = {owner: Account(owner, cents) for owner, cents in spent.items()}
    if consenting:
        for subscription in await subscription_store.latest(tx.sql, consenting):
            accounts[subscription.subscriber_id].subscriptions[subscription.channel] = subscription
        for stop in await subscription_store.stops_of(tx.sql, consenting):
            accounts[stop.subscriber_id].stops.append(stop)
    return accounts
