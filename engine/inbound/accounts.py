"""Loading what only some messages need: consent, earlier orders, and codes."""

from collections import Counter
from collections.abc import Iterable
from datetime import timedelta

from engine.catalogue.matching import KeywordRequest, Request
from engine.consent import standings
from engine.core import Transaction
from engine.inbound.case import Account, Code, Stock

_REPORT_IS_DUE = timedelta(minutes=10)  # an empty account is reported in seconds

# How often each has bought each keyword, which tells whose turn it is among its replies.
_PURCHASES = """
    SELECT subscriber_id, service, count(*) FROM inbound_messages
    WHERE subscriber_id = ANY($1) AND outcome = 'keyword' GROUP BY 1, 2
"""

# When they sent their orders of the keywords $2.
_ORDERED_AT = """
    SELECT subscriber_id, service, least(sent_at, received_at) FROM inbound_messages
    WHERE subscriber_id = ANY($1) AND outcome = 'keyword' AND service = ANY($2)
"""

# Locks a pool's next unused codes.
_CODES = """
    SELECT id, code FROM codes WHERE pool = $1 AND message_id IS NULL
    ORDER BY id LIMIT $2 FOR NO KEY UPDATE
"""

# The codes given to these subscribers whose charge has failed, or is about to be reported.
_UNPAID_CODES = """
    SELECT c.subscriber_id, c.pool, c.id, c.code, m.state = 'failed' AS has_failed FROM codes c
    JOIN inbound_messages i ON i.id = c.message_id JOIN messages m ON m.id = i.reply_id
    WHERE c.subscriber_id = ANY($1) AND m.price_cents > 0 AND c.withdrawn_at IS NULL
        AND (m.state = 'failed' OR (m.state = 'sent' AND m.created_at > $2))
    ORDER BY c.id
"""


async def complete(
    tx: Transaction, requests: Iterable[tuple[Account, Request]], *, any_is_late: bool = False
) -> Stock:
    """`any_is_late`: a text was sent under an earlier catalogue, and may have to be asked about."""
    consenting: dict[int, Account] = {}
    rotating: dict[int, Account] = {}
    wanting_codes: dict[int, Account] = {}
    capped: dict[int, Account] = {}
    pools: Counter[str] = Counter()
    for account, request in requests:
        if not isinstance(request, KeywordRequest) or request.is_unclear or any_is_late:
            consenting[account.subscriber_id] = account
        if isinstance(wanted := getattr(request, "named", request), KeywordRequest):
            keyword = tx.catalogue.keywords[wanted.name]
            if tx.catalogue.shortcodes[keyword.shortcode].confirm_above_cents is not None:
                consenting[account.subscriber_id] = account
            if keyword.replies:
                rotating[account.subscriber_id] = account
            if keyword.max_per_subscriber:
                capped[account.subscriber_id] = account
            if keyword.code_pool:
                wanting_codes[account.subscriber_id] = account
                pools[keyword.code_pool] += 1
    if consenting:
        await _load_standings(tx, consenting)
    if rotating:
        for owner, service, count in await tx.sql.fetch(_PURCHASES, list(rotating)):
            rotating[owner].purchases[service] = count
    if capped:
        names = [name for name, each in tx.catalogue.keywords.items() if each.max_per_subscriber]
        for owner, service, sent_at in await tx.sql.fetch(_ORDERED_AT, list(capped), names):
            capped[owner].ordered_at.setdefault(service, []).append(sent_at)
    if wanting_codes:
        await _load_unpaid_codes(tx, wanting_codes)
    return {
        pool: [Code(*row) for row in await tx.sql.fetch(_CODES, pool, pools[pool])]
        for pool in sorted(pools)
    }


async def _load_standings(tx: Transaction, accounts: dict[int, Account]) -> None:
    for owner, standing in (await standings.load(tx, list(accounts))).items():
        account = accounts[owner]
        account.subscriptions, account.stops = standing.subscriptions, standing.stops
        account.confirmations, account.erased_at = standing.questions, standing.erased_at


async def _load_unpaid_codes(tx: Transaction, accounts: dict[int, Account]) -> None:
    rows = await tx.sql.fetch(_UNPAID_CODES, list(accounts), tx.now - _REPORT_IS_DUE)
    for owner, pool, code_id, text, has_failed in rows:
        account = accounts[owner]
        if has_failed:
            account.kept_codes.setdefault(pool, []).append(Code(code_id, text))
        else:
            account.unreported_codes.append(pool)
