"""report."""

from pathlib import Path

import click

from billing.report_formats import FORMATS
from engine.cli.running import run, write_output
from engine.finance import reports


@click.command()
@click.option("--from", "first", required=True, metavar="DAY", help="Like 2026-12-01.")
@click.option("--to", "last", required=True, metavar="DAY", help="It is included.")
@click.option("--format", "form", type=click.Choice(list(FORMATS)), default="json")
@click.option("--output", type=click.Path(path_type=Path), help="A file to write.")
def report(first: str, last: str, form: str, output: Path | None) -> None:
    """What was billed, by day and service."""
    days = reports.parse_day("--from", first), reports.parse_day("--to", last)
    write_output(output, FORMATS[form].write(run(lambda core: reports.billing_report(core, *days))))


COMMANDS = [report]
