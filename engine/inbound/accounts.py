"""Loading what only some messages need: consent, turns of rotating replies, and codes."""

from collections import Counter
from collections.abc import Iterable

from engine.catalogue.matching import JoinRequest, KeywordRequest, OkRequest, Request, StopRequest
from engine.core import Transaction
from engine.inbound.desk import Account, Code, Stock
from engine.records import consent
from subscriptions import store

_ABOUT_CONSENT = JoinRequest | StopRequest | OkRequest

_PURCHASES = """
    SELECT subscriber_id, service, count(*) FROM inbound_messages
    WHERE subscriber_id = ANY($1) AND outcome = 'keyword' GROUP BY 1, 2
"""

_CODES = """
    SELECT id, code FROM codes WHERE pool = $1 AND message_id IS NULL
    ORDER BY id LIMIT $2 FOR NO KEY UPDATE
"""


async def complete(tx: Transaction, requests: Iterable[tuple[Account, Request]]) -> Stock:
    consenting: dict[int, Account] = {}
    rotating: dict[int, Account] = {}
    pools: Counter[str] = Counter()
    for account, request in requests:
        if isinstance(request, _ABOUT_CONSENT):
            consenting[account.subscriber_id] = account
        if isinstance(wanted := getattr(request, "named", request), KeywordRequest):
            keyword = tx.catalogue.keywords[wanted.name]
            if tx.catalogue.shortcodes[keyword.shortcode].confirm_above_cents is not None:
                consenting[account.subscriber_id] = account
            if keyword.replies:
                rotating[account.subscriber_id] = account
            if keyword.code_pool:
                pools[keyword.code_pool] += 1
    if consenting:
        await _load_consent(tx, consenting)
    if rotating:
        for owner, service, count in await tx.sql.fetch(_PURCHASES, list(rotating)):
            rotating[owner].purchases[service] = count
    return {
        pool: [Code(*row) for row in await tx.sql.fetch(_CODES, pool, pools[pool])]
        for pool in sorted(pools)
    }


async def _load_consent(tx: Transaction, accounts: dict[int, Account]) -> None:
    for subscription in await consent.current(tx, list(accounts)):
        accounts[subscription.subscriber_id].subscriptions[subscription.channel] = subscription
    for stop in await store.stops_of(tx.sql, list(accounts)):
        accounts[stop.subscriber_id].stops.append(stop)
    for question in await store.confirmations_of(tx.sql, list(accounts)):
        accounts[question.subscriber_id].confirmations[question.shortcode] = question
