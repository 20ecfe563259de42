"""What a gateway says of its credits."""

from decimal import Decimal

from engine.core import Transaction
from engine.errors import flat_phrase
from engine.records import flag_store, flags

_BALANCE = """
    INSERT INTO gateway_balances VALUES ($1, $2, $3)
    ON CONFLICT (gateway) DO UPDATE SET credits = $2, seen_at = $3
"""


async def note_balance(tx: Transaction, name: str, credits: Decimal) -> None:
    await tx.sql.execute(_BALANCE, name, credits, tx.now)
    if gateway := tx.catalogue.gateways.get(name):
        detail = flat_phrase(
            "It has fewer than {low_credits} credits left. Buy more.",
            low_credits=gateway.low_credits,
        )
        trouble = detail if credits < gateway.low_credits else None
        await flag_store.set_on_gateway(tx.sql, flags.Kind.LOW_CREDIT, name, trouble, tx.now)


async def forget_empty(tx: Transaction, name: str) -> None:
    """A gateway that tells only when it has run out, and now sends again."""
    query = "DELETE FROM gateway_balances WHERE gateway = $1 AND credits = 0 RETURNING true"
    if await tx.sql.fetchval(query, name):
        await flag_store.set_on_gateway(tx.sql, flags.Kind.LOW_CREDIT, name, None, tx.now)
