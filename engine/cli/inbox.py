"""inbox."""

from zoneinfo import ZoneInfo

import click

from billing.money import price_text
from engine.cli.running import run, show
from engine.core import Core
from engine.finance.periods import parse_day
from engine.records.paging import PAGE_SIZE, Page
from engine.support import inbox as texts

_ID = click.IntRange(0, 2**53)


@click.group(invoke_without_command=True)
@click.option("--handled", is_flag=True, help="Show those that have been handled.")
@click.option("--limit", type=click.IntRange(1, 500), default=PAGE_SIZE, show_default=True)
@click.option("--cursor", type=_ID, help="Go on from where the last page ended.")
@click.option("--json", "as_json", is_flag=True, help="Print it as the API gives it.")
@click.pass_context
def inbox(
    context: click.Context, handled: bool, limit: int, cursor: int | None, as_json: bool
) -> None:
    """Show the texts that we did not understand or were unsure of, paying subscribers first."""
    if context.invoked_subcommand:
        return

    async def look(core: Core) -> tuple[Page[texts.Item], ZoneInfo]:
        return await texts.listed(core, cursor, limit, handled=handled), core.revision.calendar.zone

    page, zone = run(look)
    if as_json:
        show(page)
        return
    for item in page.items:
        _show(item, zone)
    if page.next_cursor:
        click.echo(f"There are more: add --cursor {page.next_cursor}")
    elif not page.items:
        click.echo("None has been handled." if handled else "Nothing waits.")


def _show(item: texts.Item, zone: ZoneInfo) -> None:
    when = f"{item.received_at.astimezone(zone):%Y-%m-%d %H:%M}"
    notes = [item.outcome.replace("_", " "), *["paying"] * item.is_paying]
    notes += [f"handled by {item.handled_by}"] if item.handled_by else []
    click.echo(
        f"{item.id}  {when}  {_one_line(item.msisdn)} to {_one_line(item.shortcode)}", nl=False
    )
    click.echo(f"  ({', '.join(notes)})\n    {_one_line(item.text)}")
    if item.asks_to_leave:
        click.echo(f"    It asks to leave. Billed since: {price_text(item.billed_after_cents)}.")
    if item.asks_to_leave and not item.handled_at:
        click.echo(f"    To honour it: piippu inbox handle {item.id} --unsubscribe")


def _one_line(text: str) -> str:
    """A stranger's text must not move the cursor, or pass for a line of ours."""
    shown = "".join(c if c.isprintable() else "⏎" if c == "\n" else "�" for c in text[:500])
    return shown + "…" * (len(text) > 500)


@inbox.command()
@click.argument("ids", metavar="ID...", nargs=-1, required=True, type=_ID)
@click.option(
    "--unsubscribe",
    is_flag=True,
    help="Count it as a STOP, and flag what has been billed since for refund.",
)
def handle(ids: tuple[int, ...], unsubscribe: bool) -> None:
    """Mark texts as handled."""

    async def mark(core: Core) -> None:
        for each in ids:
            await texts.handle(core, each, unsubscribe=unsubscribe)
            click.echo(f"Text {each} is handled{', and its sender unsubscribed' * unsubscribe}.")

    run(mark)
    if unsubscribe:
        click.echo("Whatever was billed since is owed back. See: piippu charges to-refund")


@inbox.command()
@click.option("--before", required=True, metavar="DAY")
def clear(before: str) -> None:
    """Mark older texts as handled, but for those of people who pay or who asked to leave."""
    day = parse_day("--before", before)
    click.echo(f"Marked as handled: {run(lambda core: texts.clear(core, day))}.")


COMMANDS = [inbox]
