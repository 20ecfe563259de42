"""apply and export."""

import os
from pathlib import Path

import click

from engine.catalogue.reading import MAX_BYTES
from engine.cli.running import read_file, run, write_output
from engine.services import revisions
from engine.settings import Settings


@click.command()
@click.argument("file", type=click.Path(path_type=Path, allow_dash=True))
@click.option("--dry-run", is_flag=True, help="Check it and show the difference; change nothing.")
@click.option(
    "--end-subscriptions", is_flag=True, help="Allow removing a channel that has subscribers."
)
@click.option("--strict", is_flag=True, help="Refuse it if there is any caution.")
def apply(file: Path, dry_run: bool, end_subscriptions: bool, strict: bool = False) -> None:
    """Check a catalogue, and put it in force on all nodes."""
    draft = revisions.check(read_file(file, MAX_BYTES), Settings(os.environ))
    done = run(
        lambda core: revisions.apply(
            core, draft, dry_run=dry_run, end_subscriptions=end_subscriptions, strict=strict
        )
    )
    for caution in done.cautions:
        click.echo(f"Note: {caution}", err=True)
    for change in done.changes:
        click.echo(change)
    for channel, count in done.ended_subscriptions.items():
        click.echo(f"{channel}: {count} subscriptions {'would end' if dry_run else 'ended'}.")
    if done.is_new:
        click.echo(f"Revision {done.revision} is in force.")
    elif done.changes:
        click.echo("This was a dry run. Nothing was changed.")
    else:
        click.echo(f"No difference from revision {done.revision}.")


@click.command()
@click.option("--revision", type=int, help="An earlier revision, in place of the one in force.")
@click.option("--output", type=click.Path(path_type=Path), help="A file to write.")
def export(revision: int | None, output: Path | None) -> None:
    """Print the catalogue, comments and all."""
    write_output(output, run(lambda core: revisions.export(core, revision)).encode())


COMMANDS = [apply, export]
