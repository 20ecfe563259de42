"""What a push and its reports read must not grow with a subscription's history."""

from datetime import UTC, datetime

import pytest

from engine.database.pool import connect
from tests.benchmarks.daily_channel import HISTORY
from tests.stories import on_horoscope
from tests.world import NO_CREDIT, A

DAYS = 1000
READ = """
    SELECT sum(seq_tup_read + idx_tup_fetch) FROM pg_stat_user_tables
    WHERE relname IN ('messages', 'ledger_entries')
"""
OTHERS = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND usesysid > 0"


async def rows_read(world):
    """A connection reports what it has read when it closes."""
    await world._running.aclose()
    sql = await connect(world.database_url)
    while await sql.fetchval(OTHERS) > 1:
        pass
    count = await sql.fetchval(READ)
    await sql.close()
    await world.restart()
    return count


@pytest.mark.slow
async def test_a_cap_a_reminder_and_a_failure_read_only_recent_messages(world):
    await world.until(datetime.now(UTC).isoformat())
    await world.apply(on_horoscope(max_per_day=2, remind_every_cents=95))
    await world.subscribe(A, NO_CREDIT)
    async with world.core.database.connection() as sql:
        await sql.execute("DELETE FROM delivery_reports; DELETE FROM message_parts")
        await sql.execute("DELETE FROM messages")
        await sql.execute(HISTORY.format(days=DAYS))
    world.expects_breach = True  # that history has no evidence
    before = await rows_read(world)
    assert await world.states(await world.push()) == {"delivered": 1, "failed": 1}
    assert await world.column("SELECT state FROM subscriptions ORDER BY id") == ["active", "paused"]
    assert await world.column("SELECT charged_cents FROM subscriptions ORDER BY id") == [
        (DAYS + 1) * 95,
        DAYS * 95,
    ]
    assert world.phone(A).received[-1].startswith("Tilauksesi HORO")
    assert 0 < await rows_read(world) - before < DAYS / 4
