"""The copies that the ledger's trigger keeps, against plain sums of any entries in any order."""

import random
from collections import Counter
from datetime import date, timedelta

from billing import ledger_store, report_store
from billing.decision import Spent
from billing.ledger import BillingType, Entry, State
from engine.finance import merging
from tests.world import START

DAYS = [date(2026, 11, 29) + timedelta(days=n) for n in (0, 1, 2, 3, 33)]
COLUMNS = ["posting_day", "service", "price_cents"]


def chain(chance, message_id):
    """A charge's entries, in the two statements that write them."""
    day, owner, cents = chance.choice(DAYS), chance.randint(1, 3), chance.choice([50, 95])
    steps = [
        (State.PENDING, 1),
        (State.PENDING, -1),
        (chance.choice([State.BILLED, State.FAILED]), 1),
    ]
    kind = BillingType.PUSH if owner > 1 and chance.random() < 0.2 else BillingType.REPLY
    same = 2550, False, owner, kind, "16233", chance.choice(["a", None]), None
    entries = [
        Entry(message_id, step, state, quantity, cents, *same, START, START, day, day)
        for step, (state, quantity) in enumerate(steps)
    ]
    return [entries[:1], entries[1:]]


async def test_totals_and_sums_equal_the_entries_whatever_the_order_of_days(world, monkeypatch):
    chance, written = random.Random(1), []
    chains = [chain(chance, message_id) for message_id in range(1, 120)]
    monkeypatch.setattr(merging, "_WORTH_MERGING", 10)
    world.expects_breach = True  # they have no messages
    await world.rows(
        "INSERT INTO subscribers (msisdn, first_seen_at) "
        "SELECT n, now() FROM generate_series(1, 3) n"
    )
    while chains := [each for each in chains if each]:
        entries = [e for each in chance.sample(chains, min(5, len(chains))) for e in each.pop(0)]
        written += entries
        async with world.core.transaction() as tx:
            await ledger_store.append(tx.sql, entries)
            for day in DAYS:
                assert await ledger_store.spent(tx.sql, [1, 2, 3], day) == spent_by(written, day)
        await merging.merge_sums(world.core)
    async with world.core.database.patient() as sql:
        ours, plain = [
            Counter(await report_store.sums(sql, DAYS[0], DAYS[-1], COLUMNS, from_entries=way))
            for way in (False, True)
        ]
        assert await sql.fetchval("SELECT count(spent_day) FROM subscribers") == 2
        assert ours == plain != Counter()
        assert await sql.fetchval("SELECT count(*) FROM ledger_sums") < len(written) / 2


def spent_by(entries, day):
    def total(owner, is_within):
        own = (e for e in entries if e.subscriber_id == owner and e.state is not State.FAILED)
        return sum(e.quantity * e.price_cents for e in own if is_within(e.limit_day))

    return {
        owner: Spent(total(owner, lambda d: d.month == day.month), total(owner, day.__eq__))
        for owner in (1, 2, 3)
    }
