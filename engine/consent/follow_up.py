"""What a subscription's messages lead to: reminders, and asking for consent again."""

from collections.abc import Sequence

from engine.consent import reconfirmation, reminders
from engine.core import Transaction
from subscriptions import store


async def after_messages(tx: Transaction, subscription_ids: Sequence[int]) -> None:
    """Reminds them and asks again, where due, now that their messages have been settled."""
    channels = tx.catalogue.channels.values()
    if subscription_ids and any(
        each.remind_every_cents or each.reconfirm_after_messages for each in channels
    ):
        running = await store.running(tx.sql, subscription_ids, tx.now)
        await reminders.remind(tx, running)
        await reconfirmation.ask_again(tx, running)


async def after_sending(tx: Transaction, message_ids: Sequence[int]) -> None:
    """A reminder does not wait for their reports, which may never come."""
    if any(each.remind_every_cents for each in tx.catalogue.channels.values()):
        query = "SELECT subscription_id FROM messages WHERE id = ANY($1) AND price_cents > 0"
        if ids := [row["subscription_id"] for row in await tx.sql.fetch(query, message_ids)]:
            await reminders.remind(tx, await store.running(tx.sql, ids, tx.now))
