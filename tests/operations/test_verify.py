"""Each of verify's checks can fail."""

from datetime import timedelta

import pytest

from engine.finance.periods import parse_month
from engine.operations.verify import verify
from tests.world import A

pytestmark = pytest.mark.slow

PUSH = "WHERE kind = 'push'"


@pytest.mark.parametrize(
    ("damage", "promise", "said"),
    [
        ("DELETE FROM ledger_entries WHERE step = 1", 1, "one chain"),
        (f"UPDATE messages SET price_cents = 50 {PUSH}", 1, "another price"),
        ("UPDATE inbound_messages SET outcome = 'help'", 1, "no one purchase"),
        ("UPDATE inbound_messages SET gateway_id = 'x', outcome = 'keyword'", 1, "decided twice"),
        (
            "DROP INDEX messages_once_per_push; UPDATE messages SET push_id = 1 " + PUSH,
            1,
            "sent twice",
        ),
        (f"UPDATE messages SET sent_at = sent_at - interval '5 s' {PUSH}", 2, "window"),
        (f"UPDATE messages SET sent_at = sent_at + interval '1 h' {PUSH}", 2, "had ended"),
        (f"UPDATE messages SET price_cents = 200 {PUSH}", 2, "agreed price"),
        (f"UPDATE messages SET settled_at = now() + interval '9 years' {PUSH}", 2, "after STOP"),
        ("UPDATE catalogue_revisions SET source = replace(source, '30000', '300')", 2, "limit"),
        ("DELETE FROM messages WHERE kind = 'reply' AND price_cents = 0", 3, "missing"),
        (f"UPDATE messages SET state = 'sent' {PUSH}", 4, "another state"),
        ("UPDATE delivery_reports SET status = 'failed'", 4, "reports say"),
        ("DROP TRIGGER append_only ON ledger_entries", 4, "no longer protected"),
        (f"DELETE FROM messages {PUSH}", 5, "without their message"),
        ("DELETE FROM delivery_reports", 5, "delivery report"),
        ("DELETE FROM inbound_messages WHERE outcome = 'join'", 5, "asked for them"),
        ("UPDATE ledger_sums SET cents = cents + 1 WHERE state = 'billed'", 4, "sums for reports"),
        ("UPDATE ledger_sums SET service = 'other'", 4, "sums for reports"),
        ("UPDATE subscribers SET month_cents = 95", 2, "total of spending"),
        ("UPDATE subscribers SET day_cents = 0", 2, "total of spending"),
    ],
)
async def test_verify_finds_damage(world, damage, promise, said):
    await world.text("sää")
    await world.subscribe(A)
    await world.push()
    await world.push()
    await world.text("STOP")
    await world.check_promises()
    world.expects_breach = True
    async with world.core.database.connection() as sql:
        await sql.execute(f"BEGIN; SET LOCAL session_replication_role = replica; {damage}; COMMIT")
    for month in (None, parse_month("2026-12")):
        breaches = (await verify(world.core, month=month)).breaches
        assert any(each.promise == promise and said in each.what for each in breaches), breaches


@pytest.mark.parametrize(("late_seconds", "is_breach"), [(0.9, False), (1.1, True)])
async def test_verify_allows_nodes_clocks_to_differ_by_a_second(world, late_seconds, is_breach):
    await world.subscribe()
    await world.push()
    await world.wait(60)
    await world.text("STOP")
    world.expects_breach = True
    sent_at = world.clock.now() + timedelta(seconds=late_seconds)
    await world.rows(f"UPDATE messages SET sent_at = $1 {PUSH}", sent_at)
    breaches = (await verify(world.core)).breaches
    assert any("had ended" in each.what for each in breaches) == is_breach


async def test_a_table_that_has_outgrown_its_statistics_gets_new_ones_first(world):
    known = "SELECT reltuples FROM pg_class WHERE relname = 'subscribers'"
    await world.rows("ALTER TABLE subscribers SET (autovacuum_enabled = false)")
    await world.rows(
        "INSERT INTO subscribers (msisdn, first_seen_at) "
        "SELECT 358450000000 + n, now() FROM generate_series(1, 5000) n"
    )
    assert await world.column(known) != [5000]
    await verify(world.core)
    assert await world.column(known) == [5000]


async def test_a_month_is_checked_alone_with_the_evidence_from_before_it(world):
    async def found(month):
        checked = await verify(world.core, month=month and parse_month(month))
        return [each.what for each in checked.breaches], checked.ledger_entries

    await world.apply({"channels.horoscope.max_per_week": 1})
    await world.subscribe(A)
    await world.text("sää")
    await world.until("2026-12-31T21:00:00Z")
    await world.push()
    await world.until("2027-01-20T10:00:00Z")
    await world.push("Later")
    assert [await found(month) for month in ("2026-11", "2026-12", "2027-01")] == [
        ([], 0),
        ([], 6),
        ([], 3),
    ]
    world.expects_breach = True
    await world.rows("UPDATE messages SET sent_at = '2027-01-01T10:00Z' WHERE push_id = 2")
    assert (await found("2026-12"))[0] == []
    await world.rows("UPDATE messages SET created_at = sent_at WHERE push_id = 2")
    assert (await found("2027-01"))[0] == [
        "pushed messages past a cap, a term or a due reconfirmation"
    ]
    await world.rows("UPDATE subscriptions SET charged_cents = 0")
    assert "total of charges" in (await found(None))[0][-1]
