"""Idempotency keys: a repeated request gets the first one's result, and does nothing."""

import hashlib
from collections.abc import Awaitable, Callable

import msgspec

from engine.core import Transaction
from engine.errors import Conflict, Refusal, phrase

MAX_KEY_LENGTH = 255


async def once(
    tx: Transaction,
    scope: str,
    key: str | None,
    request: object,
    create: Callable[[], Awaitable[int]],
) -> int:
    """The id that `create` gave, now or the first time.

    A key belongs to no token, so that a retry after a change of token is still a repeat.
    """
    if key is None:
        return await create()
    if not (0 < len(key) <= MAX_KEY_LENGTH and key.isprintable()):
        raise Refusal(
            phrase(
                "An Idempotency-Key must be 1 to {most} printable characters.", most=MAX_KEY_LENGTH
            )
        )
    fingerprint = hashlib.sha256(msgspec.json.encode(request)).digest()
    # A twin that is still being committed makes this wait for it.
    first = await tx.sql.fetchrow(
        "INSERT INTO idempotency_keys VALUES ($1, $2, $3, NULL, $4) ON CONFLICT (scope, key) "
        "DO UPDATE SET scope = excluded.scope RETURNING fingerprint, result_id",
        *(scope, key, fingerprint, tx.now),
    )
    assert first
    if first["fingerprint"] != fingerprint:
        raise Conflict(phrase("This Idempotency-Key was used for a different request."))
    if first["result_id"] is not None:
        return int(first["result_id"])
    result_id = await create()
    query = "UPDATE idempotency_keys SET result_id = $3 WHERE scope = $1 AND key = $2"
    await tx.sql.execute(query, scope, key, result_id)
    return result_id
