"""codes list and codes withdraw."""

from typing import get_args

import click

from engine.cli.running import run
from engine.core import Core
from engine.finance.periods import parse_day
from engine.services import code_pools
from engine.services.code_pools import CodeState, Selection, Withdrawal

_ID = click.IntRange(0, 2**53)
_PAGE_SIZE = 10_000


@click.group()
def codes() -> None:
    """List and withdraw the one-time codes of a pool."""


@codes.command("list")
@click.argument("pool")
@click.option("--state", type=click.Choice(get_args(CodeState)), help="Only those in this state.")
@click.option("--containing", default="", metavar="TEXT", help="Only those that have this text.")
def list_codes(pool: str, state: CodeState | None, containing: str) -> None:
    """Each code's id, time of import, state and text, newest first."""

    async def write(core: Core) -> None:
        cursor, zone = None, core.revision.calendar.zone
        while True:
            page = await code_pools.listed(core, pool, state, containing, cursor, _PAGE_SIZE)
            for each in page.items:
                added_at = f"{each.added_at.astimezone(zone):%Y-%m-%d %H:%M}"
                click.echo(f"{each.id}\t{added_at}\t{each.state}\t{each.code}")
            if (cursor := page.next_cursor) is None:
                return

    run(write)


@codes.command()
@click.argument("pool")
@click.argument("named", metavar="[CODE]...", nargs=-1)
@click.option("--first-id", type=_ID, help="Those from this id on.")
@click.option("--last-id", type=_ID, help="Those up to this id, which is included.")
@click.option("--added-on", metavar="DAY", help="Those imported on a day, like 2026-12-01.")
@click.option("--all", "everything", is_flag=True, help="The whole pool.")
@click.option("--dry-run", is_flag=True, help="Count them; change nothing.")
@click.option("--yes", is_flag=True, help="Do not ask first.")
def withdraw(
    pool: str,
    named: tuple[str, ...],
    first_id: int | None,
    last_id: int | None,
    added_on: str | None,
    everything: bool,
    dry_run: bool,
    yes: bool,
) -> None:
    """Take codes off sale, for ever."""
    selection = Selection(
        codes=list(named),
        first_id=first_id,
        last_id=last_id,
        added_on=None if added_on is None else parse_day("--added-on", added_on),
        everything=everything,
    )
    if dry_run or not yes:
        _show(run(lambda core: code_pools.withdraw(core, pool, selection, dry_run=True)))
        if dry_run:
            return
        click.confirm("They can never be sold or imported again. Withdraw them?", abort=True)
    _show(run(lambda core: code_pools.withdraw(core, pool, selection)))


def _show(done: Withdrawal) -> None:
    verb = "Would withdraw" if done.is_dry_run else "Withdrew"
    click.echo(f"{verb} {done.unsold} unsold, and {done.given} that people have already got.")


COMMANDS = [codes]
