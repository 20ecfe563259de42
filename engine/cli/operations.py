"""doctor, backup, restore, sending and release-codes."""

import asyncio
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO

import click

from engine.cli.running import database, database_as_it_is, run, whoever
from engine.clock import Clock
from engine.errors import Refusal, Unavailable
from engine.operations import doctor as checks
from engine.operations import gap, hold
from engine.operations.backup import back_up
from engine.operations.restore import restore as restore_from
from engine.settings import Settings
from engine.staff import audit

_file = click.argument("file", type=click.Path(path_type=Path, dir_okay=False, allow_dash=True))


@click.command()
def doctor() -> None:
    """Check the database, clock, secrets, public URL and gateways. It sends no SMS."""
    settings, levels = Settings(os.environ), []

    def tell(finding: checks.Finding) -> None:
        levels.append(finding.level)
        click.echo(f"{finding.level:<6} {finding.subject}: {finding.text}")

    async def examine(url: str) -> None:
        async for finding in checks.examine(url, settings, Clock()):
            tell(finding)

    try:
        with database_as_it_is(settings) as url:
            asyncio.run(examine(url))
    except (Refusal, Unavailable) as error:
        tell(checks.without_database(error))
    if faults := levels.count(checks.Level.FAULT):
        sys.exit(f"Faults found: {faults}.")


@click.command()
def migrate() -> None:
    """Upgrade the database for this release. Any other command would do so too."""
    with database(Settings(os.environ)):
        click.echo("The database is up to date.")


@click.command()
@_file
@click.option("--replace", is_flag=True, help="Allow FILE to be there already.")
def backup(file: Path, replace: bool) -> None:
    """Copy the whole database to FILE (- is standard output). Nodes may go on serving."""
    is_piped = str(file) == "-"
    if is_piped and sys.stdout.isatty():
        raise Refusal("A backup is not for a terminal. Name a file, or redirect the output.")
    if not is_piped and file.exists() and not (replace and file.is_file()):
        raise Refusal(f"{file} is there already. --replace replaces a regular file.")
    with (
        database_as_it_is(Settings(os.environ)) as url,
        nullcontext(sys.stdout.buffer) if is_piped else _private_until_whole(file) as stream,
    ):
        count = asyncio.run(back_up(url, stream, Clock()))
    click.echo(f"Backed up {count} rows.", err=True)


@contextmanager
def _private_until_whole(path: Path) -> Iterator[IO[bytes]]:
    try:
        handle, draft = tempfile.mkstemp(".partial", f".{path.name[:50]}.", path.parent)
        try:
            with os.fdopen(handle, "wb") as stream:
                yield stream
                os.fsync(handle)
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)
        os.fsync(folder := os.open(path.parent, os.O_RDONLY))
        os.close(folder)
    except OSError as error:
        raise Refusal(f"{path} cannot be written: {error.strerror}.") from None


@click.command()
@_file
@click.option(
    "--move",
    is_flag=True,
    help="Keep the queue, pushes and codes. The original was paused and stopped before the "
    "backup, and has not run since.",
)
def restore(file: Path, move: bool) -> None:
    """Fill an empty database from FILE (- is standard input). Sending starts paused."""
    audit.actor.set(whoever())
    with (
        nullcontext(sys.stdin.buffer) if str(file) == "-" else file.open("rb") as stream,
        database_as_it_is(Settings(os.environ), may_be_new=True) as url,
    ):
        done = asyncio.run(restore_from(url, stream, Clock(), moving=move))
    click.echo(f"Restored {done.row_count} rows, as of {done.taken_at:%Y-%m-%d %H:%M:%S} UTC.")
    if done.left_out:
        click.echo(f"Tables left out, as they are not Piippu's: {', '.join(done.left_out)}.")
    if taken := done.precautions:
        for what, amount in (
            ("Queued messages cancelled, as they may have been sent", taken.cancelled_messages),
            ("Pushes cancelled, as they may have been sent", _ids(taken.cancelled_pushes)),
            ("Coming pushes paused, until `piippu push resume ID`", _ids(taken.paused_pushes)),
            ("Prepared texts dropped, one for each slot that has passed", taken.dropped_texts),
            ("Codes set aside, until `piippu release-codes POOL`", taken.codes_set_aside),
        ):
            if amount:
                click.echo(f"{what}: {amount}.")
        click.echo("This copy knows of no STOP, charge or erasure since then; see the runbook.")
    click.echo("Sending is paused, until `piippu sending resume`.")


def _ids(ids: list[int]) -> str:
    return ", ".join(map(str, ids))


@click.group()
def sending() -> None:
    """Pause and resume all sending. A reply in a callback's answer still goes, and charges."""


@sending.command()
@click.option("--reason", default=hold.USUAL_REASON)
def pause(reason: str) -> None:
    """Send nothing more through any gateway. Calls under way finish."""
    held = run(lambda core: hold.pause(core, reason))
    click.echo(f"All sending is paused since {held.since:%Y-%m-%d %H:%M} UTC ({held.reason}).")


@sending.command()
@click.option(
    "--stops-entered",
    is_flag=True,
    help="After a restore: the STOPs since the backup are entered, and the original is stopped.",
)
def resume(stops_entered: bool) -> None:
    """Go on sending."""
    paused = run(lambda core: hold.resume(core, stops_entered=stops_entered))
    click.echo("Sending was not paused." if paused is None else "Sending goes on.")
    if paused:
        click.echo(
            "Pushes ordered since the restore or failover may have been sent before it, and are "
            f"paused until `piippu push resume ID`: {_ids(paused)}."
        )


@click.command("release-codes")
@click.argument("pool")
@click.option(
    "--skip",
    required=True,
    type=click.IntRange(0, 2**53),
    help="How many may have been sold since the backup. They stay aside.",
)
def release_codes(pool: str, skip: int) -> None:
    """Put the codes that a restore set aside back on sale."""
    click.echo(f"{run(lambda core: gap.release_codes(core, pool, skip))} codes are back on sale.")


COMMANDS = [migrate, doctor, backup, restore, sending, release_codes]
