"""push, schedule, votes and webhook."""

import sys
from pathlib import Path
from typing import get_args

import click
import msgspec

from engine.cli.running import read_file, run, show
from engine.core import Core
from engine.errors import Refusal
from engine.files import text_files
from engine.finance.periods import parse_day
from engine.outbound import pushes, schedules
from engine.partners import webhooks
from engine.partners.caller import signing_secret
from engine.records.paging import PAGE_SIZE
from engine.services import votes as counting

_id = click.argument("push_id", metavar="ID", type=click.IntRange(0, 2**53))


@click.group()
def push() -> None:
    """Send a push, and steer it."""


@push.command()
@click.argument("channel")
@click.argument("text")
@click.option("--at", metavar="TIME", help="Like 2026-12-24T08:00:00+02:00.")
@click.option("--price-cents", type=int)
@click.option("--dry-run", is_flag=True, help="Show its recipients, parts and gross amount.")
@click.option("--yes", is_flag=True, help="Do not ask, even if it looks like a slip.")
def send(
    channel: str,
    text: str,
    at: str | None,
    price_cents: int | None,
    dry_run: bool,
    yes: bool = False,
) -> None:
    """Order a push. A running node sends it."""
    try:
        order = msgspec.convert(
            {"text": text, "send_at": at, "price_cents": price_cents}, pushes.NewPush
        )
    except msgspec.ValidationError:
        raise Refusal("--at must be a time like 2026-12-24T08:00:00+02:00.") from None
    if dry_run:
        show(run(lambda core: pushes.preview(core, channel, order, most_judged=None)))
        return
    may_ask = sys.stdin.isatty() and not yes
    try:
        ordered = run(lambda core: pushes.create(core, channel, order, ask_first=may_ask))
    except pushes.Slip as slip:
        click.confirm(f"{slip} Send it all the same?", abort=True, err=True)
        ordered = run(lambda core: pushes.create(core, channel, order))
    else:
        if ordered.warning:
            click.echo(f"Warning: {ordered.warning}", err=True)
    show(ordered)


@push.command("list")
@click.option("--channel", help="Only this channel's.")
@click.option("--limit", default=20, show_default=True, type=click.IntRange(1, 500))
def list_pushes(channel: str | None, limit: int) -> None:
    """List the pushes that were ordered last."""
    wanted = pushes.Wanted(channel, with_reach=True)
    show(run(lambda core: pushes.listed(core, None, limit, wanted)).items)


@push.command("show")
@_id
def show_push(push_id: int) -> None:
    """Show its progress."""
    show(run(lambda core: pushes.look_up(core, push_id)))


def _steering(action: pushes.Action) -> None:
    @push.command(action, help=f"{action.capitalize()} a push.")
    @_id
    def steer(push_id: int) -> None:
        show(run(lambda core: pushes.steer(core, push_id, action)))


for _action in get_args(pushes.Action):
    _steering(_action)


@click.group()
def schedule() -> None:
    """Recurring pushes."""


@schedule.command("list")
def list_schedules() -> None:
    """Show each one's coming and latest slots."""
    show(run(schedules.overview))


@schedule.command()
@click.argument("name")
@click.argument("texts", nargs=-1)
@click.option(
    "--file", type=click.Path(path_type=Path, allow_dash=True), help="A text on each line."
)
def add(name: str, texts: tuple[str, ...], file: Path | None) -> None:
    """Add prepared texts to the end of a schedule's queue."""
    lines = text_files.decode(read_file(file, 4 * 2**20)).split("\n") if file else []
    added = [*texts, *filter(None, map(str.strip, lines))]
    waiting = run(lambda core: schedules.add_texts(core, name, added))
    click.echo("1 text is waiting." if waiting == 1 else f"{waiting} texts are waiting.")


@click.command()
@click.argument("keyword")
@click.option("--from", "first", metavar="DAY")
@click.option("--to", "last", metavar="DAY")
def votes(keyword: str, first: str | None, last: str | None) -> None:
    """Count a keyword's votes."""
    days = [
        parse_day(key, day) if day else None for key, day in (("--from", first), ("--to", last))
    ]
    for each in run(lambda core: counting.count(core, keyword, *days)):
        click.echo(
            f"{each.option}\t{each.votes} votes\t{each.voters} voters\t{each.paid_votes} paid"
        )


@click.command()
@click.option("--webhook", metavar="NAME", help="A webhook's, in place of the content servers'.")
def secret(webhook: str | None) -> None:
    """Print the secret with which a server can check our signature."""

    async def look(core: Core) -> str:
        return signing_secret(core, webhook)

    click.echo(run(look))


@click.group()
def webhook() -> None:
    """Events told to your own servers."""


@webhook.command("log")
@click.argument("name")
def webhook_log(name: str) -> None:
    """Show its latest deliveries."""
    show(run(lambda core: webhooks.deliveries(core, name, None, PAGE_SIZE)))


@webhook.command()
@click.argument("name")
@click.option("--id", "delivery_id", type=int, help="One delivery.")
@click.option("--since", metavar="DAY", help="Every delivery from this day on.")
def replay(name: str, delivery_id: int | None, since: str | None) -> None:
    """Deliver events again: by default, those that have failed."""
    day = parse_day("--since", since) if since else None

    async def again(core: Core) -> int:
        start = core.revision.calendar.start_of(day) if day else None
        return await webhooks.replay(core, name, webhooks.Replay(delivery_id, start))

    click.echo(f"{run(again)} events will be delivered again.")


COMMANDS = [push, schedule, votes, secret, webhook]
