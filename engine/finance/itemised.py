"""One row for each ledger entry, streamed. For CSV, PostgreSQL does the writing."""

import asyncio
from collections.abc import AsyncIterator, Callable

import msgspec
from msgspec.structs import replace

from engine.core import Core
from engine.files.sheets import FORMULA, LOOKS_NUMERIC, csv_header
from engine.finance import downloads, reports
from engine.finance.periods import Period

Progress = Callable[[int], None]  # told how many more rows are done

_AMOUNT = "coalesce(refund_cents, quantity * price_cents)"
_COLUMNS = {
    "day": "posting_day",
    "adjusts_month": "to_char(adjusts_month, 'YYYY-MM')",
    "charge_id": "e.message_id",
    "step": "e.step",
    "state": "state",
    "quantity": "quantity",
    "price_cents": "price_cents",
    "amount_cents": _AMOUNT,
    "gross_cents": f"CASE state WHEN 'billed' THEN {_AMOUNT} "
    f"WHEN 'refunded' THEN -{_AMOUNT} ELSE 0 END",
    "vat_percent": "vat_basis_points / 100::float8",
    "billing_type": "billing_type",
    "shortcode": "shortcode",
    "service": "service",
    "operator": "mobile_operator",
    "msisdn": "msisdn",
    "occurred_at": "(occurred_at AT TIME ZONE $3)::timestamp(0)",
    "recorded_at": "(recorded_at AT TIME ZONE $3)::timestamp(0)",
    "reason": "reason",
    "made_by": "made_by",
    "why": "why",
}
_USERS_TEXT = ("service", "operator", "msisdn", "reason", "made_by", "why")
_FROM = """
    FROM ledger_entries e JOIN subscribers s ON s.id = e.subscriber_id
    LEFT JOIN ledger_notes n ON (n.message_id, n.step) = (e.message_id, e.step)
    WHERE posting_day BETWEEN $1 AND $2 ORDER BY posting_day, e.id
"""


def query(form: str) -> str:
    """Its parameters are the first and last day, and the time zone."""
    return f"SELECT {', '.join(_cell(name, sql, form) for name, sql in _COLUMNS.items())} {_FROM}"


def _cell(name: str, sql: str, form: str) -> str:
    """What sheets.py does in Python. A cheap look at the first character spares most patterns."""
    if form == "csv-fi" and name.endswith(("_cents", "_percent")):
        number = f"round(({sql}) / 100.0, 2)" if name.endswith("_cents") else sql
        return f"replace(({number})::text, '.', ',')"
    if form == "csv-fi" and name in ("msisdn", "adjusts_month"):
        return f"'''' || {sql}"
    if form.startswith("csv") and name in _USERS_TEXT:
        pattern = f"{FORMULA}|{LOOKS_NUMERIC}" if form == "csv-fi" else FORMULA
        suspect = f"ascii({sql}) < 65" + (
            "" if form == "csv-fi" else f" AND ascii({sql}) NOT BETWEEN 48 AND 57"
        )
        return f"CASE WHEN {suspect} AND {sql} ~ '{pattern}' THEN '''' || {sql} ELSE {sql} END"
    return sql


async def count(core: Core, period: Period) -> int:
    async with core.database.patient() as sql:
        counting = "SELECT count(*) FROM ledger_entries WHERE posting_day BETWEEN $1 AND $2"
        return int(await sql.fetchval(counting, period.first, period.last))


async def stream(core: Core, period: Period, form: str, progress: Progress) -> AsyncIterator[bytes]:
    downloads.check_format(form)
    if form == "xlsx":
        summary = await reports.billing(core, period, [])
        sheet = replace(summary, title="Ledger entries", columns=list(_COLUMNS), rows=[])
        chunks = downloads.stream(sheet, form, _batches(core, period, progress))
    else:
        chunks = (
            _json(core, period, progress) if form == "json" else _csv(core, period, form, progress)
        )
    async for chunk in chunks:
        yield chunk


async def _batches(core: Core, period: Period, progress: Progress) -> AsyncIterator[downloads.Rows]:
    async with core.database.patient() as sql:
        zone = core.revision.catalogue.timezone
        cursor = await sql.cursor(query("xlsx"), period.first, period.last, zone)
        while rows := await cursor.fetch(5000):
            yield list(map(tuple, rows))
            progress(len(rows))


async def _json(core: Core, period: Period, progress: Progress) -> AsyncIterator[bytes]:
    before = b'{"rows": [\n'
    async for rows in _batches(core, period, progress):
        yield before + b",\n".join(
            msgspec.json.encode(dict(zip(_COLUMNS, r, strict=True))) for r in rows
        )
        before = b",\n"
    yield b"\n]}\n" if before == b",\n" else b'{"rows": []}\n'


async def _csv(core: Core, period: Period, form: str, progress: Progress) -> AsyncIterator[bytes]:
    chunks: asyncio.Queue[bytes | None] = asyncio.Queue(8)  # a slow reader slows the database

    async def take(chunk: bytes) -> None:
        await chunks.put(bytes(chunk))

    async def copy() -> None:
        try:
            async with core.database.patient() as sql:
                given = period.first, period.last, core.revision.catalogue.timezone
                delimiter = ";" if form == "csv-fi" else ","
                await sql.copy_from_query(
                    query(form), *given, output=take, format="csv", delimiter=delimiter
                )
        except Exception:
            await chunks.put(None)
            raise
        await chunks.put(None)

    copying = asyncio.create_task(copy())
    try:
        header = csv_header(list(_COLUMNS), finnish=form == "csv-fi")
        while (chunk := await chunks.get()) is not None:
            yield header + chunk
            header = b""
            progress(chunk.count(b"\n"))
        await copying
        yield header
    finally:
        copying.cancel()
