"""The last look before a message goes: consent and limits, and then its reservation."""

from bisect import bisect
from collections.abc import Sequence
from datetime import datetime

from asyncpg import Record

from billing import ledger, ledger_store
from billing.decision import Waiver, decide
from engine.catalogue.model import Channel
from engine.consent import endings, follow_up, notices, reconfirmation
from engine.core import Transaction
from engine.database.pool import execute_for
from engine.gateways.settings import Gateway
from subscriptions import store
from subscriptions.eligibility import (
    DORMANT,
    RECONFIRMATION_DUE,
    History,
    Hold,
    Send,
    Skip,
    eligibility,
    needs_history,
)
from subscriptions.machine import Subscription

_HOLD = """
    UPDATE messages m SET due_at = held.until
    FROM unnest($1::bigint[], $2::timestamptz[]) AS held (id, until) WHERE m.id = held.id
"""

_END = """
    UPDATE messages m SET state = $1, reason = skipped.reason, settled_at = $2
    FROM unnest($3::bigint[], $4::text[]) AS skipped (id, reason) WHERE m.id = skipped.id
"""

# A message to a blocked number; a notice about a subscription that has ended; a goodbye to someone
# who has joined again; and a welcome or a question that would follow the goodbye.
_UNWANTED = """
    SELECT m.id, CASE WHEN owner.blocked_at IS NOT NULL THEN 'blocked'
        WHEN m.purpose = 'goodbye' THEN 'joined_again' ELSE 'not_subscribed' END
    FROM messages m JOIN subscribers owner ON owner.id = m.subscriber_id
    WHERE m.id = ANY($1) AND CASE m.kind
        WHEN 'free' THEN owner.blocked_at IS NOT NULL OR (
            SELECT CASE m.purpose WHEN 'goodbye' THEN EXISTS (
                SELECT FROM subscriptions WHERE subscriber_id = s.subscriber_id
                    AND channel || '' = s.channel AND state <> 'ended' AND started_at IS NOT NULL)
                ELSE state = 'ended' END
            FROM subscriptions s WHERE id = m.subscription_id)
        ELSE (
            SELECT owner.blocked_at IS NOT NULL OR EXISTS (
                SELECT FROM stops s WHERE s.subscriber_id = i.subscriber_id
                    AND coalesce(s.channel = i.service, s.shortcode IN (i.shortcode, '*'))
                    AND coalesce(s.message_id > i.id, s.sent_at >= i.received_at))
            FROM inbound_messages i WHERE i.subscriber_id = m.subscriber_id AND i.reply_id = m.id
                AND i.outcome IN ('join', 'asked_to_confirm', 'already_subscribed'))
    END
"""


async def hold(tx: Transaction, held: Sequence[tuple[int, datetime]]) -> None:
    await execute_for(tx.sql, _HOLD, held)


async def cancel(tx: Transaction, skipped: Sequence[tuple[int, str]]) -> None:
    await execute_for(tx.sql, _END, skipped, "cancelled", tx.now)


async def fail(tx: Transaction, refused: Sequence[tuple[int, str]]) -> None:
    await execute_for(tx.sql, _END, refused, "failed", tx.now)


async def still_wanted(tx: Transaction, rows: list[Record]) -> list[Record]:
    """Of replies and free messages. The rest are cancelled, or held for quiet hours."""
    unwanted = {row[0]: row[1] for row in await tx.sql.fetch(_UNWANTED, [r["id"] for r in rows])}
    await cancel(tx, list(unwanted.items()))
    wanted = [row for row in rows if row["id"] not in unwanted]
    held = await _in_quiet_hours(tx, [row for row in wanted if row["subscription_id"]])
    await hold(tx, list(held.items()))
    return [row for row in wanted if row["id"] not in held]


async def _in_quiet_hours(tx: Transaction, rows: list[Record]) -> dict[int, datetime]:
    """Notices that were held up until the night, each with its morning."""
    about = await store.by_id(tx.sql, [row["subscription_id"] for row in rows]) if rows else {}
    channels = {row["id"]: about[row["subscription_id"]].channel for row in rows}
    return {
        message_id: morning
        for message_id, name in channels.items()
        if name in tx.catalogue.channels
        and (morning := notices.earliest(tx, tx.catalogue.channels[name])) > tx.now
    }


async def sift(
    tx: Transaction,
    rows: list[Record],
    subscriptions: dict[int, Subscription],
    channel: Channel,
    asked_cents: int,
    gateway: Gateway,
) -> dict[int, list[Record]]:
    """Holds or cancels those that may not go now, and sorts the rest by price."""
    today, rules = tx.revision.calendar.day(tx.now), reconfirmation.rules_of(tx, channel)
    spent = await ledger_store.spent(tx.sql, [row["subscriber_id"] for row in rows], today)
    histories = {}
    if needs_history(rules, subscriptions.values()):
        histories = await reconfirmation.histories(tx, list(subscriptions))
    tariffs = sorted(filter(None, tx.catalogue.tariffs_of(channel)))
    by_price: dict[int, list[Record]] = {}
    held, skipped, to_ask, dormant = [], [], [], []
    for row in rows:
        subscription = subscriptions[row["subscription_id"]]
        history = histories.get(subscription.id, History())
        match eligibility(subscription, asked_cents, rules, history, tx.now):
            case Hold(until):
                held.append((row["id"], until))
            case Skip(reason) as skip:
                skipped.append((row["id"], reason))
                if skip == RECONFIRMATION_DUE:
                    to_ask.append(subscription.id)
                elif skip == DORMANT:
                    dormant.append(subscription.subscriber_id)
            case Send(0) if gateway.free_service is None:
                skipped.append((row["id"], "no_free_service"))
            case Send(most_cents) if most_cents and tariffs and most_cents < tariffs[0]:
                skipped.append((row["id"], "no_tariff"))
            case Send(most_cents):  # the agreed price may have stopped being a tariff
                price_cents = (
                    tariffs[bisect(tariffs, most_cents) - 1] if most_cents and tariffs else 0
                )
                charge = decide(price_cents, spent[row["subscriber_id"]], tx.revision.limits)
                if charge is Waiver.OVER_LIMIT:
                    skipped.append((row["id"], charge))
                else:
                    by_price.setdefault(price_cents, []).append(row)
    await hold(tx, held)
    await cancel(tx, skipped)
    await endings.end_dormant(tx, dormant)
    await follow_up.after_messages(tx, to_ask)
    return by_price


async def reserve(
    tx: Transaction,
    rows: list[Record],
    subscriptions: dict[int, Subscription],
    channel: Channel,
    price_cents: int,
) -> None:
    retried = [row["id"] for row in rows if row["was_claimed"]]
    earlier_tries = await ledger_store.heads(tx.sql, retried) if retried else {}
    entries = []
    for row in rows:
        subscription = subscriptions[row["subscription_id"]]
        sale = ledger.Sale(
            message_id=row["id"],
            subscriber_id=row["subscriber_id"],
            billing_type=ledger.BillingType.PUSH,
            shortcode=channel.shortcode,
            service=subscription.channel,
            mobile_operator=subscription.mobile_operator,
            price_cents=price_cents,
            own_vat_basis_points=channel.own_vat_basis_points,
        )
        step = head.step + 1 if (head := earlier_tries.get(row["id"])) else 0
        entries.append(ledger.open_charge(sale, tx.now, tx.revision.calendar, step))
    await ledger_store.append(tx.sql, entries)
