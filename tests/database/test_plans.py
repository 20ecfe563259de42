"""A statement is planned once, perhaps on empty tables, and that must do for huge ones."""

import json
import re

import pytest

from engine.operations import gauges
from engine.outbound import fan_out, lanes
from engine.sandbox.http import Response
from tests.world import CLOSED, A, B

LARGE = {"messages", "inbound_messages", "subscribers", "subscriptions", "ledger_entries"}
LARGE |= {"delivery_reports", "message_parts", "subscription_events", "stops"}


FIRST_COLUMNS = """
    SELECT relname, pg_get_indexdef(oid, 1, true) FROM pg_class WHERE relkind = 'i'
"""


def read_whole(node, first_columns, is_limited=False):
    """The large tables or indexes that a plan reads from end to end.

    A search that says nothing of an index's first column is such a read.
    """
    kind, index = node["Node Type"], node.get("Index Name", "")
    is_large = node.get("Relation Name") in LARGE or index.startswith(tuple(LARGE))
    if is_large and "Scan" in kind and kind != "Bitmap Heap Scan":
        first = re.findall(r"[a-z_]+", first_columns.get(index, "none"))[0]
        if not is_limited and first not in re.findall(r"[a-z_]+", node.get("Index Cond", "")):
            yield index or node["Relation Name"]
    for child in node.get("Plans", ()):
        yield from read_whole(child, first_columns, kind == "Limit")


@pytest.mark.parametrize("before", ["SELECT", "VACUUM ANALYZE"])
async def test_no_everyday_statement_reads_a_large_table_whole(world, before):
    async with world.core.database.connection() as sql:
        await sql.execute(before)
        first_columns = dict(map(tuple, await sql.fetch(FIRST_COLUMNS)))
    await world.subscribe(A, B, CLOSED)
    world.script = [Response(403)] * 2
    await world.push()
    for text in ("SÄÄ", "mitä tämä on", "HORO kiitos", "STOP"):
        await world.wait(10)
        await world.text(text)
    await world.callback("dlr", f"id=stranger&msisdn={A}&status=DELIVERED")
    await world.wait(5 * 24 * 3600)
    await world.get(f"/subscribers/{A}")
    asked = await world.post("/refund-requests", msisdn=A, groups=[{}], why="A complaint")
    await world.post(f"/refund-requests/{asked['id']}/approve")

    found, count = {}, 0
    for database in (world.core.database, world.core._callbacks):
        async with database.connection() as sql:
            await sql.execute("BEGIN")
            query = (
                "SELECT name, statement, cardinality(parameter_types) FROM pg_prepared_statements"
            )
            for name, statement, parameters in await sql.fetch(query):
                nulls = f"({', '.join(['NULL'] * parameters)})" * bool(parameters)
                plan = await sql.fetchval(f'EXPLAIN (FORMAT JSON) EXECUTE "{name}"{nulls}')
                count += 1
                if whole := list(read_whole(json.loads(plan)[0]["Plan"], first_columns)):
                    found[" ".join(statement.split())[:200]] = whole
            await sql.execute("ROLLBACK")
    assert not found, "\n".join(map(str, found.items()))
    assert count > 30


QUEUE = """
    INSERT INTO messages (kind, state, subscriber_id, push_id, subscription_id, created_at, due_at,
                          expires_at)
    SELECT 'push', 'queued', n, 1, n, now(), now(), now() FROM generate_series($1::int, $2) n
"""
HISTORY = """
    INSERT INTO messages (kind, state, subscriber_id, created_at, expires_at)
    SELECT 'reply', 'delivered', n, now(), now() FROM generate_series(1, 20000) n
"""


def indexes_in(node):
    """Each with the condition that it is searched by."""
    yield node.get("Index Name"), node.get("Index Cond", "")
    for child in node.get("Plans", ()):
        yield from indexes_in(child)


async def test_the_head_of_a_push_is_found_by_the_queue_whenever_it_is_planned(world):
    """The statistics say that nothing is queued, and any other index means sorting all that is."""
    statements = {lanes._LANES: 1, lanes._TAKE_PUSHED: 6, fan_out._CLOSE: 1}
    statements[f"SELECT {gauges._counted(gauges._DUE)}"] = 2
    async with world.core.database.connection() as sql:
        await sql.execute(HISTORY)
        await sql.execute("VACUUM ANALYZE messages")
        await sql.execute("BEGIN")
        for first, last in ((1, 0), (1, 200), (201, 2000), (2001, 20000)):
            await sql.execute(QUEUE, first, last)
            for statement, parameters in statements.items():
                await sql.execute(f"PREPARE it AS {statement}")
                explain = f"EXPLAIN (FORMAT JSON) EXECUTE it({', '.join(['NULL'] * parameters)})"
                used = dict(indexes_in(json.loads(await sql.fetchval(explain))[0]["Plan"]))
                await sql.execute("DEALLOCATE it")
                assert "push_id" in used.get("messages_push_queue", ""), (last, statement)
                assert "messages_once_per_push" not in used, (last, statement)
        await sql.execute("ROLLBACK")


PEOPLE = """
    INSERT INTO subscribers (msisdn, first_seen_at)
    SELECT 358450000000 + n, now() FROM generate_series(1, 3000) n;
    INSERT INTO subscriptions (id, subscriber_id, channel, shortcode, state, price_cents, revision,
                               started_at, joined_at, consented_at, active_from)
    SELECT id, id, 'horoscope', '16233', 'active', 95, 1, at, at, at, at + interval '90 s'
    FROM subscribers, now() AS at
"""
CHARGES = """
    INSERT INTO ledger_entries (
        message_id, step, state, quantity, price_cents, vat_basis_points, own_vat, subscriber_id,
        billing_type, shortcode, occurred_at, recorded_at, day, posting_day, limit_day)
    SELECT id, 0, 'pending', 1, 95, 2550, false, subscriber_id, 'push', '16233', at, at, at, at, at
    FROM messages, now() AS at WHERE push_id = 1 AND subscriber_id BETWEEN $1 AND $2
"""
ROWS_READ = """
    SELECT sum(seq_tup_read + idx_tup_fetch) FROM pg_stat_xact_user_tables
    WHERE relname IN ('subscribers', 'subscriptions')
"""


async def test_keeping_the_running_totals_reads_only_the_rows_of_those_charged(world):
    """A trigger's plans cannot be listed, so its reads are counted."""
    async with world.core.database.connection() as sql:
        await sql.execute(f"BEGIN; {PEOPLE}; ANALYZE")
        await sql.execute(QUEUE, 1, 200)
        await sql.execute(CHARGES, 1, 180)
        before = await sql.fetchval(ROWS_READ)
        await sql.execute(CHARGES, 181, 200)
        assert 20 <= await sql.fetchval(ROWS_READ) - before <= 200
        await sql.execute("ROLLBACK")
