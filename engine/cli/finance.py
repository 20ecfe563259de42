"""report, close, refund, settle, charges, statement and subscriber."""

import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, Literal, get_args

import click

from billing.money import price_text
from billing.report_store import DIMENSIONS
from engine.cli.file_options import reading_options, show_summary, showing_progress
from engine.cli.running import progress, read_file, run, save, show
from engine.core import Core
from engine.errors import Refusal
from engine.files.choices import Choices
from engine.files.sheets import MEDIA_TYPES, Sheet
from engine.files.tables import MAX_BYTES
from engine.finance import (
    closing,
    corrections,
    downloads,
    itemised,
    kinds,
    payout_check,
    statements,
)
from engine.finance.periods import parse_month, parse_period
from engine.finance.statement_import import StatementOrder, import_file
from engine.finance.statement_lines import Vat
from engine.support import privacy, timeline, unsubscribing

_id = click.argument("number", metavar="ID", type=click.IntRange(0, 2**53))
_why = click.option("--why", required=True, help="It is kept with the entry.")


def _period_options(command: Callable[..., Any]) -> Callable[..., Any]:
    command = click.option("--month", metavar="MONTH", help="Like 2026-11, for --from and --to.")(
        command
    )
    command = click.option("--to", "last", metavar="DAY", help="It is included.")(command)
    return click.option("--from", "first", metavar="DAY", help="Like 2026-12-01.")(command)


def _output_options(command: Callable[..., Any]) -> Callable[..., Any]:
    formats = click.Choice(list(MEDIA_TYPES))
    command = click.option("--output", type=click.Path(path_type=Path), help="A file to write.")(
        command
    )
    return click.option("--format", "form", type=formats, help="By default the file's, or JSON.")(
        command
    )


def _format(form: str | None, output: Path | None) -> str:
    suffix = output.suffix[1:].lower() if output else ""
    if form == "xlsx" and not output and sys.stdout.isatty():
        raise Refusal("A workbook cannot be shown here. Add --output FILE.")
    return form or (suffix if suffix in MEDIA_TYPES else "json")


def _write(make: Callable[[Core], Awaitable[Sheet]], form: str | None, output: Path | None) -> None:
    async def write(core: Core) -> None:
        await save(output, downloads.stream(await make(core), _format(form, output)))

    run(write)


output_options, write_sheet = _output_options, _write  # `books.py` writes its tables the same way


@click.command()
@click.argument("kind", default="billing", type=click.Choice(get_args(kinds.Kind)))
@_period_options
@click.option("--group-by", metavar="A,B", help=f"Any of {', '.join(DIMENSIONS)}.")
@_output_options
def report(
    kind: kinds.Kind,
    first: str | None,
    last: str | None,
    month: str | None,
    group_by: str | None,
    form: str | None,
    output: Path | None,
) -> None:
    """What was billed; every entry; the journal; the expected payout; subscriber figures.

    Also each donor's total, and for those who joined in the period: how long they stayed, why
    they left, and which word brought them.
    """
    period, chosen = parse_period(first, last, month), _format(form, output)

    async def write(core: Core) -> None:
        if kind != "entries" or not sys.stderr.isatty() or (sys.stdout.isatty() and not output):
            await save(output, await kinds.open_report(core, kind, period, chosen, group_by))
            return
        with progress("Writing", await itemised.count(core, period)) as advance:
            await save(
                output, await kinds.open_report(core, kind, period, chosen, group_by, advance)
            )

    run(write)


@click.command()
@click.argument("month")
@click.option("--dry-run", is_flag=True, help="Show what would be closed.")
def close(month: str, dry_run: bool) -> None:
    """Freeze a month, like 2026-11, for ever."""
    period = parse_month(month)
    closed = run(lambda core: closing.close(core, period, dry_run=dry_run))
    state = f"is closed, with checksum {closed.checksum}" if closed.closed_at else "is open"
    click.echo(f"{closed.month} {state}. Gross: {price_text(closed.gross_cents)}.")
    if closed.warning:
        click.echo(f"Warning: {closed.warning}", err=True)


@click.command()
@_id
@_why
@click.option("--cents", type=int, help="A part of it. By default, all that is left.")
def refund(number: int, why: str, cents: int | None) -> None:
    """Record a refund of a charge. This does not pay it."""
    show(run(lambda core: corrections.refund(core, number, corrections.Refund(why, cents))))


@click.command()
@_id
@click.argument("state", type=click.Choice(["billed", "failed"]))
@_why
def settle(number: int, state: Literal["billed", "failed"], why: str) -> None:
    """Settle an in-doubt or expired charge by hand."""
    show(run(lambda core: corrections.settle(core, number, corrections.Settling(state, why))))


@click.command()
@click.argument("which", type=click.Choice(get_args(corrections.ChargeList)))
@_output_options
def charges(which: corrections.ChargeList, form: str | None, output: Path | None) -> None:
    """List the charges flagged for refund, or those in doubt or expired."""
    _write(lambda core: corrections.listing(core, which), form, output)


@click.group()
def statement() -> None:
    """Check the gateway's statement against the ledger."""


@statement.command("import")
@click.argument("file", type=click.Path(path_type=Path, allow_dash=True))
@_period_options
@click.option("--gateway", help="Whose it is, if several bill.")
@click.option("--vat", type=click.Choice(get_args(Vat)), help="Whether its prices have VAT.")
@reading_options
def import_statement(
    file: Path,
    first: str | None,
    last: str | None,
    month: str | None,
    gateway: str | None,
    vat: Vat | None,
    dry_run: bool,
    choices: Choices,
) -> None:
    """Import a statement, CSV or XLSX, and show how it matches."""
    data = read_file(file, MAX_BYTES)
    period = parse_period(first, last, month) if first or last or month else None
    order = StatementOrder(
        period=period, gateway=gateway, vat=vat, choices=choices, dry_run=dry_run
    )

    async def work(core: Core) -> tuple[Sheet, Sheet] | None:
        with showing_progress():
            imported = await import_file(core, data, order)
        show_summary(imported.file, in_full=dry_run)
        if dry_run or imported.id is None:
            click.echo(
                f"It covers {imported.first_day} to {imported.last_day}. Nothing was changed."
            )
            return None
        match = await statements.matched(core, imported.id)
        return match, await payout_check.checked(core, imported.id)

    if (sheets := run(work)) is None:
        return
    sheet, check = sheets
    about = sheet.about
    click.echo(f"Statement {about['id']}, {about['from']} to {about['to']}:")
    for result, total in about["totals"].items():
        ours, theirs = price_text(total["ours_cents"]), price_text(total["theirs_cents"])
        click.echo(f"  {result:15}{total['count']:>8}   ours {ours:>13}   theirs {theirs:>13}")
    click.echo(f"The differences: piippu statement match {about['id']} --output FILE.xlsx")
    _show_payout(check)


def _show_payout(check: Sheet) -> None:
    totals = check.about["totals"]
    names = {"stated_cents": "Its payout", "expected_cents": "expected", "fees_cents": "fees"}
    if totals["stated_cents"] is not None or totals["fees_cents"]:
        shown = (
            f"{name} {'not known' if totals[key] is None else price_text(totals[key])}"
            for key, name in names.items()
        )
        click.echo(f"{', '.join(shown)}. By tariff: piippu statement payout {check.about['id']}")


@statement.command()
@_id
@_output_options
def match(number: int, form: str | None, output: Path | None) -> None:
    """Write the sums and the differences, to send to the gateway."""
    _write(lambda core: statements.matched(core, number), form, output)


@statement.command("settle")
@_id
@click.option("--fail-missing", is_flag=True, help="Also fail those that it does not list.")
@click.option("--dry-run", is_flag=True, help="List what would be settled; change nothing.")
def settle_from(number: int, fail_missing: bool, dry_run: bool = False) -> None:
    """Bill the in-doubt and expired charges that a statement lists."""
    if dry_run:
        show(run(lambda core: statements.plan_settling(core, number, fail_missing=fail_missing)))
    else:
        show(run(lambda core: statements.settle(core, number, fail_missing=fail_missing)))


@statement.command("payout")
@_id
@_output_options
def check_payout(number: int, form: str | None, output: Path | None) -> None:
    """Hold its payout column and its fees against the payout that you expect."""
    _write(lambda core: payout_check.checked(core, number), form, output)


@click.group()
def subscriber() -> None:
    """One number's history and personal data."""


@subscriber.command("statement")
@click.argument("number")
@_output_options
def subscriber_statement(number: str, form: str | None, output: Path | None) -> None:
    """Consent, messages, reports and charges, in order."""
    _write(lambda core: timeline.statement(core, number), form, output)


@subscriber.command("export")
@click.argument("number")
@click.option("--output", type=click.Path(path_type=Path), help="A file to write.")
def export_data(number: str, output: Path | None) -> None:
    """Their personal data, as JSON."""
    _write(lambda core: timeline.statement(core, number, with_raw=True), "json", output)


@subscriber.command()
@click.argument("number")
@click.option("--yes", is_flag=True, help="Do not ask first.")
def erase(number: str, yes: bool = False) -> None:
    """Erase their personal data, and end their subscriptions. Totals stay as they are."""
    if warning := run(lambda core: privacy.erase(core, number, dry_run=True)):
        click.echo(f"Warning: {warning}", err=True)
    if not yes:
        click.confirm("This cannot be undone. Erase it?", abort=True)
    run(lambda core: privacy.erase(core, number))


@subscriber.command()
@click.argument("number")
@click.option("--channel", help="Only this one. By default, everything.")
def unsubscribe(number: str, channel: str | None) -> None:
    """Enter a STOP for them. It also holds for a number that we have not seen."""
    run(lambda core: unsubscribing.unsubscribe(core, number, channel))
    click.echo(f"The STOP is recorded, for {channel or 'everything'}.")


COMMANDS = [report, close, refund, settle, charges, statement, subscriber]
