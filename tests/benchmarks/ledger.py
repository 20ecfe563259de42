"""A month's summary and its itemised CSV, on a ledger of ten million entries."""

import asyncio
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from engine.database.embedded import EmbeddedPostgres, binaries
from engine.database.pool import connect
from tests.command import CATALOGUE_FILE, Piippu, get

CHARGES_A_MONTH, SUBSCRIBERS = 278_000, 300_000  # three entries each: 10,008,000 in a year

FILL = f"""
    INSERT INTO ledger_entries (
        message_id, step, state, quantity, price_cents, vat_basis_points, own_vat, subscriber_id,
        billing_type, shortcode, service, mobile_operator, occurred_at, recorded_at, day,
        posting_day, limit_day, reason)
    SELECT $1::bigint * {CHARGES_A_MONTH} + n, step,
           CASE WHEN step < 2 THEN 'pending' WHEN n % 13 = 0 THEN 'failed' ELSE 'billed' END,
           1 - 2 * (step % 2), ('{{50,95,200,300}}'::int[])[1 + n % 4], 2550, false,
           1 + n * 7919::bigint % {SUBSCRIBERS}, ('{{push,reply}}'::text[])[1 + n % 2], '16233',
           'service' || n % 20, ('{{FISRA,FIELI,FIDNA}}'::text[])[1 + n % 3],
           day, day, day, day, day,
           CASE WHEN step = 2 AND n % 13 = 0 THEN 'billing_error' END
    FROM generate_series(0, {CHARGES_A_MONTH - 1}) n, generate_series(0, 2) step,
         LATERAL (SELECT make_date(2025, $1::int, 1 + n * 28 / {CHARGES_A_MONTH}) AS day) d
    ORDER BY n, step
"""


async def fill(url, months):
    sql = await connect(url)
    await sql.execute(
        "INSERT INTO subscribers (msisdn, first_seen_at) SELECT 358450000000 + n, now() "
        f"FROM generate_series(1, {SUBSCRIBERS}) n WHERE NOT EXISTS (SELECT FROM subscribers)"
    )
    for month in months:
        await sql.execute(FILL, month)
    await sql.execute("VACUUM ANALYZE")
    await sql.execute("CHECKPOINT")  # else it would run beside the measurement
    await sql.close()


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


def main():
    with tempfile.TemporaryDirectory() as folder, EmbeddedPostgres(Path(folder)).running() as url:
        piippu = Piippu(Path(folder), PIIPPU_DATABASE_URL=url)
        piippu.run("apply", CATALOGUE_FILE)
        token = piippu.run("token", "create", "bench", "--role", "finance").strip()
        with piippu.serving() as node:

            def summary():
                address = f"{node.url}/api/v1/reports/billing?month=2025-01"
                get(
                    address, headers={"Authorization": f"Bearer {token}"}, timeout=60
                ).raise_for_status()

            asyncio.run(fill(url, [1]))
            alone = timed(summary)
            asyncio.run(fill(url, range(2, 13)))
            among = timed(summary)
        print(f"summary: {alone:.2f} s alone, {among:.2f} s in the year, {among / alone:.2f} ×")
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


if __name__ == "__main__":
    main()
