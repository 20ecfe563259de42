"""month and payment: a month's documents, and what the gateway has paid."""

import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path

import click

from engine.cli.finance import output_options, write_sheet
from engine.cli.running import run, save, show
from engine.core import Core
from engine.errors import Refusal
from engine.finance import month_statement, netvisor, owed, payments
from engine.finance.periods import Period, parse_month

_output = click.option("--output", type=click.Path(path_type=Path), help="A file to write.")


@click.group("month")
def month_documents() -> None:
    """A month's documents, for the files and for the bookkeeping."""


def _write_file(
    make: Callable[[Core, Period], Awaitable[bytes]], month: str, output: Path | None
) -> None:
    period = parse_month(month)
    if not output and sys.stdout.isatty():
        raise Refusal("This file cannot be shown here. Add --output FILE.")

    async def content(core: Core) -> AsyncIterator[bytes]:
        yield await make(core, period)

    run(lambda core: save(output, content(core)))


@month_documents.command()
@click.argument("month")
@_output
def pdf(month: str, output: Path | None) -> None:
    """Write the statement of a month, like 2026-11, to sign and file."""
    _write_file(month_statement.as_pdf, month, output)


@month_documents.command("netvisor")
@click.argument("month")
@_output
def netvisor_vouchers(month: str, output: Path | None) -> None:
    """Write a closed month's vouchers for Netvisor, as a ZIP archive of XML files."""
    _write_file(netvisor.export, month, output)


@click.group()
def payment() -> None:
    """What the gateway has paid, and what it still owes."""


@payment.command()
@click.argument("month")
@click.option("--cents", type=int, required=True, help="With VAT. Negative to take back a mistake.")
@click.option("--paid-on", required=True, metavar="DAY", help="Like 2026-12-15.")
@click.option("--reference", default="", help="Such as the bank's reference.")
def record(month: str, cents: int, paid_on: str, reference: str) -> None:
    """Record a payment for the revenue of a month, like 2026-11."""
    new = payments.NewPayment(month, cents, paid_on, reference)
    show(run(lambda core: payments.record(core, new)))


@payment.command("list")
def list_payments() -> None:
    """The payments that have been recorded, newest first."""
    show(run(lambda core: payments.listed(core, None, 2**31)).items)


@payment.command("owed")
@output_options
def show_owed(form: str | None, output: Path | None) -> None:
    """What is still owed for each month."""
    write_sheet(owed.as_sheet, form, output)


COMMANDS = [month_documents, payment]
