"""A year of ten million ledger entries, written as version 1 wrote them: upgrading it, a month's
summary, the Revenue page, checking one month, and the itemised CSV."""

import argparse
import asyncio
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from datetime import date
from pathlib import Path

from billing import report_store
from engine.database.embedded import EmbeddedPostgres, binaries
from engine.database.migrate import migrate, migration_files
from engine.database.pool import Database, connect
from engine.finance.reports import parse_grouping
from tests.benchmarks.installation import signed_in
from tests.command import Piippu
from tests.world import CATALOGUE

CHARGES_A_MONTH, SUBSCRIBERS = 278_000, 300_000  # three entries each: 10,008,000 in a year
MONTH, FIRST, LAST = 6, date(2025, 6, 1), date(2025, 6, 30)

START = f"""
    INSERT INTO catalogue_revisions (revision, source, applied_at, applied_by)
    VALUES (1, $toml${CATALOGUE}$toml$, '2024-12-01', 'bench');
    INSERT INTO subscribers (msisdn, first_seen_at)
    SELECT 358450000000 + n, now() FROM generate_series(1, {SUBSCRIBERS}) n;
    SELECT setval('message_ids', 2 * 14 * {CHARGES_A_MONTH})
"""

# A month of purchases, with 20 services, 4 prices and 3 mobile operators. One in 13 fails.
FILL = f"""
    CREATE TEMPORARY TABLE past AS
    SELECT 2 * ({{month}} * {{count}} + n) AS id, n, day, day + time '12:00' AS at,
           1 + n * 7919::bigint % {SUBSCRIBERS} AS owner,
           (ARRAY[50, 95, 150, 200])[1 + n % 4] AS cents,
           CASE WHEN n % 13 = 0 THEN 'failed' ELSE 'delivered' END AS state
    FROM generate_series(0, {{count}} - 1) n,
         make_date(2025, {{month}}, 1 + n * 28 / {{count}}) AS day;
    INSERT INTO inbound_messages
    SELECT id - 1, 'steam', 'x' || id, int8send(id), int8send(owner), owner, '16233', 'SÄÄ Turku',
           repeat('x', 120)::bytea, 'FISRA', at, at, 1, 'mt', 'keyword', 'weather', id FROM past;
    INSERT INTO messages (id, kind, state, subscriber_id, gateway, sender, text, price_cents,
                          revision, reference, created_at, sent_at, settled_at, expires_at)
    SELECT id, 'reply', state, owner, 'steam', '16233', repeat('x', 40), cents, 1, to_hex(id), at,
           at, at, at FROM past;
    INSERT INTO delivery_reports (id, gateway, gateway_id, status, raw, received_at, message_id)
    OVERRIDING SYSTEM VALUE
    SELECT id, 'steam', 'x' || id, state, repeat('x', 120)::bytea, at, id FROM past;
    INSERT INTO ledger_entries (
        message_id, step, state, quantity, price_cents, vat_basis_points, own_vat, subscriber_id,
        billing_type, shortcode, service, mobile_operator, occurred_at, recorded_at, day,
        posting_day, limit_day, reason, delivery_report_id)
    SELECT id, step,
           CASE WHEN step < 2 THEN 'pending' ELSE replace(state, 'delivered', 'billed') END,
           1 - 2 * (step % 2), cents, 2550, false, owner, 'reply', '16233', 'service' || n % 20,
           (ARRAY['FISRA', 'FIELI', 'FIDNA'])[1 + n % 3], at, at, day, day, day,
           CASE WHEN step = 2 AND state = 'failed' THEN 'billing_error' END,
           CASE step WHEN 2 THEN id END
    FROM past, LATERAL generate_series(0, 2 + 0 * n) step;
    DROP TABLE past
"""


async def fill_as_version_1(url, months, count):
    await migrate(url, migration_files()[:5])
    sql = await connect(url)
    for statement in (
        START,
        *(FILL.format(month=m, count=count) for m in months),
        "VACUUM ANALYZE",
        "CHECKPOINT",
    ):
        await sql.execute(statement)
    await sql.close()


async def summing_the_entries(url, grouping):
    """The seconds that the report's query alone takes without the daily sums."""
    database, times = await Database.open(url, 1), []
    columns = ["posting_day", *(report_store.DIMENSIONS[name] for name in grouping)]
    for _ in range(5):
        async with database.patient() as sql:
            start = time.perf_counter()
            await report_store.sums(sql, FIRST, LAST, columns, from_entries=True)
            times.append(time.perf_counter() - start)
    await database.close()
    return statistics.median(times)


def timed(work, rounds=3):
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def run_to_the_end(command, environ):
    """Seconds, and the most memory it took, in MB."""
    start = time.perf_counter()
    process = subprocess.Popen(command, env=environ, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[0]} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def upgraded(stack, folder, months, count):
    url = stack.enter_context(EmbeddedPostgres(folder).running())
    asyncio.run(fill_as_version_1(url, months, count))
    piippu = Piippu(folder, PIIPPU_DATABASE_URL=url)
    seconds, _ = run_to_the_end([*piippu.program, "migrate"], piippu.environ)
    print(f"upgrading {len(months) * count * 3:,} entries: {seconds:.0f} s", flush=True)
    return piippu, url


def reports(piippu, url):
    with piippu.serving() as node, signed_in(piippu, node) as http:
        for name, path, grouping in (
            ("summary", f"/api/v1/reports/billing?month={FIRST:%Y-%m}", parse_grouping(None)),
            ("Revenue page", f"/console/finance?from={FIRST}&to={LAST}", ["service"]),
        ):
            ours = timed(lambda path=path: http.get(path).raise_for_status(), 9)
            theirs = asyncio.run(summing_the_entries(url, grouping))
            print(
                f"{name}: {ours * 1000:.0f} ms; summing the entries {theirs * 1000:.0f} ms; "
                f"{ours / theirs:.3f}",
                flush=True,
            )


def one_month_checked(year, alone):
    command = "verify", "--month", f"{FIRST:%Y-%m}"
    rounds = [
        [timed(lambda each=each: each.run(*command), 1) for each in (year, alone)] for _ in range(5)
    ]
    among, single = map(statistics.median, zip(*rounds, strict=True))
    print(
        f"verify --month: {among:.1f} s in the year, {single:.1f} s alone, {among / single:.2f} ×",
        flush=True,
    )


def exports(piippu, url):
    for last in ("2025-01-31", "2025-12-31"):
        rows = f"SELECT * FROM ledger_entries WHERE posting_day <= '{last}'"
        copy = [binaries() / "psql", url, "-c", f"COPY ({rows}) TO STDOUT CSV"]
        theirs, _ = run_to_the_end(copy, {})
        export = ["report", "entries", "--from", "2025-01-01", "--to", last, "--format", "csv"]
        ours, megabytes = run_to_the_end([*piippu.program, *export], piippu.environ)
        print(
            f"CSV to {last}: {ours:.1f} s, COPY {theirs:.1f} s, "
            f"{theirs / ours:.0%}, {megabytes:.0f} MB"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--charges", type=int, default=CHARGES_A_MONTH, help="a month, at most that"
    )
    count = parser.parse_args().charges
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        alone, _ = upgraded(stack, folder / "month", [MONTH], count)
        year, url = upgraded(stack, folder / "year", range(1, 13), count)
        reports(year, url)
        one_month_checked(year, alone)
        exports(year, url)


if __name__ == "__main__":
    main()
