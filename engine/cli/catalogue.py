"""apply and export."""

import os
from pathlib import Path

import click

from engine.catalogue.faults import BadCatalogue
from engine.catalogue.reading import MAX_BYTES
from engine.cli.running import read_file, run, write_output
from engine.core import Core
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
    data = read_file(file, MAX_BYTES)
    early = _checked_without_database(data, Settings(os.environ))

    async def put_in_force(core: Core) -> revisions.Applied:
        draft = early if early and not core.secrets.rows else revisions.check(data, core.settings)
        return await revisions.apply(
            core, draft, dry_run=dry_run, end_subscriptions=end_subscriptions, strict=strict
        )

    done = run(put_in_force)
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


def _checked_without_database(data: bytes, settings: Settings) -> revisions.Draft | None:
    """None if a gateway is at fault, which the secrets in the database may put right."""
    try:
        return revisions.check(data, settings)
    except BadCatalogue as error:
        has_database = settings.database_url or (settings.data_dir / "postgres").exists()
        if has_database and any(each.place[:-1] == ("gateways",) for each in error.faults):
            return None
        raise


@click.command()
@click.option("--revision", type=int, help="An earlier revision, in place of the one in force.")
@click.option("--output", type=click.Path(path_type=Path), help="A file to write.")
def export(revision: int | None, output: Path | None) -> None:
    """Print the catalogue, comments and all."""
    write_output(output, run(lambda core: revisions.export(core, revision)).encode())


COMMANDS = [apply, export]
