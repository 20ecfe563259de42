"""import, block and unblock."""

import sys
from collections.abc import Awaitable, Callable
from pathlib import Path

import click

from engine.cli.file_options import reading_options, show_summary, showing_progress
from engine.cli.running import read_file, run
from engine.consent import blocks
from engine.core import Core
from engine.files.choices import Choices
from engine.files.tables import MAX_BYTES
from engine.finance.periods import parse_day
from engine.imports.blocks import import_blocks
from engine.imports.codes import import_codes
from engine.imports.lists import Imported
from engine.imports.subscribers import Order, import_subscribers

_file = click.argument("file", type=click.Path(path_type=Path, allow_dash=True))
_reason = click.option("--reason", default="")


@click.group("import")
def import_file() -> None:
    """Import from CSV or XLSX. The exit status is 1 if any row was refused."""


def _import(work: Callable[[Core], Awaitable[Imported]]) -> None:
    with showing_progress():
        result = run(work)
    show_summary(result.file, in_full=result.is_dry_run)
    for each in result.refused:
        click.echo(f"Row {each.row}, {each.value!r}: {each.reason}")
    if unlisted := result.refused_count - len(result.refused):
        click.echo(f"… and {unlisted} more.")
    added = "would be added" if result.is_dry_run else "added"
    click.echo(
        f"{result.added} {added}, {result.already_there} there already, "
        f"{result.refused_count} refused."
    )
    if result.refused:
        sys.exit(1)


@import_file.command()
@click.argument("channel")
@_file
@click.option("--consented-on", metavar="DAY", help="For rows with no consent date of their own.")
@click.option("--source", default="", help="Where consent was given, for rows that do not say.")
@click.option("--price-cents", type=int, help="The agreed price, for rows that do not say.")
@click.option("--vendor-registered", is_flag=True, help="The vendor has these numbers registered.")
@reading_options
def subscribers(
    channel: str,
    file: Path,
    consented_on: str | None,
    source: str,
    price_cents: int | None,
    vendor_registered: bool,
    dry_run: bool,
    choices: Choices,
) -> None:
    """Subscribers who gave their consent elsewhere."""
    data = read_file(file, MAX_BYTES)
    order = Order(
        channel=channel,
        file_name=file.name,
        consented_on=parse_day("--consented-on", consented_on) if consented_on else None,
        source=source,
        price_cents=price_cents,
        vendor_registered=vendor_registered,
        dry_run=dry_run,
        choices=choices,
    )
    _import(lambda core: import_subscribers(core, data, order))


@import_file.command("blocks")
@_file
@_reason
@reading_options
def block_list(file: Path, reason: str, dry_run: bool, choices: Choices) -> None:
    """Numbers to block."""
    data = read_file(file, MAX_BYTES)
    _import(lambda core: import_blocks(core, data, reason, dry_run=dry_run, choices=choices))


@import_file.command()
@click.argument("pool")
@_file
@reading_options
def codes(pool: str, file: Path, dry_run: bool, choices: Choices) -> None:
    """One-time codes."""
    data = read_file(file, MAX_BYTES)
    _import(lambda core: import_codes(core, pool, data, dry_run=dry_run, choices=choices))


@click.command()
@click.argument("number")
@_reason
def block(number: str, reason: str) -> None:
    """Put a number on the block list, and end its subscriptions."""
    run(lambda core: blocks.block(core, number, reason))


@click.command()
@click.argument("number")
def unblock(number: str) -> None:
    """Take a number off the block list."""
    run(lambda core: blocks.unblock(core, number))


COMMANDS = [import_file, block, unblock]
