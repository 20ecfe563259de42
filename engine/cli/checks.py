"""verify and status."""

import sys

import click

from engine.cli.running import progress, run
from engine.core import Core
from engine.finance.periods import parse_month
from engine.operations import checkups
from engine.operations import status as state_of_things
from engine.operations import verify as verification


@click.command()
@click.option("--month", metavar="YYYY-MM", help="Check only what began in this month.")
def verify(month: str | None) -> None:
    """Check the five promises against the stored data."""
    period = None if month is None else parse_month(month)

    async def check(core: Core) -> verification.Verification:
        found = await verification.verify(core, advance, period)
        await checkups.keep_verification(core, found, period)
        return found

    with progress("Checking", verification.CHECK_COUNT) as advance:
        found = run(check)
    for number, promise in verification.PROMISES.items():
        breaches = [breach for breach in found.breaches if breach.promise == number]
        click.echo(f"{'BROKEN' if breaches else 'holds '}  {number}. {promise}")
        for breach in breaches:
            click.echo(f"        {breach.count} {breach.what}: {', '.join(breach.examples)}")
    click.echo(f"Checked {found.ledger_entries} ledger entries.")
    for caution in found.cautions:
        click.echo(f"Note: {caution}", err=True)
    if found.breaches:
        sys.exit("A promise does not hold.")


@click.command()
def status() -> None:
    """Show the queue, what is paused and what is flagged."""
    now = run(state_of_things.status)
    click.echo(f"Catalogue revision {now.revision}." if now.revision else "No catalogue yet.")
    if now.disk.trouble:
        click.echo(now.disk.trouble)
    if now.key_trouble:
        click.echo(now.key_trouble)
    if hold := now.hold:
        click.echo(f"All sending is paused since {hold.since:%Y-%m-%d %H:%M} UTC ({hold.reason}).")
    queued, in_doubt, waiting = (
        f"{count}{state_of_things.or_more(count)}"
        for count in (now.queued_count, now.in_doubt_count, now.inbox_count)
    )
    click.echo(f"Messages: {queued} queued, {in_doubt} in doubt.")
    click.echo(f"Inbox: {waiting} waiting{'; see `piippu inbox`' * bool(now.inbox_count)}.")
    for gateway in now.gateways:
        notes = [
            f"{'paused' if pause.service is None else f'service {pause.service!r} paused'} "
            f"since {pause.since:%Y-%m-%d %H:%M} UTC ({pause.reason})"
            for pause in gateway.pauses
        ]
        if any(pause.waits_for_person for pause in gateway.pauses):
            notes.append(f"it waits for `piippu gateway probe {gateway.name}`")
        if until := gateway.paid_sending_waits_until:
            notes.append(f"after an outage, paid sending waits until {until:%H:%M:%S} UTC")
        credits = "" if gateway.credits is None else f"; {gateway.credits} credits"
        click.echo(f"Gateway {gateway.name}: {'; '.join(notes) or 'not paused'}{credits}.")
        if (check := gateway.last_check) and not check.is_sound:
            click.echo(f"  Its check failed at {check.checked_at:%Y-%m-%d %H:%M} UTC. {check.text}")
    if now.checkups:
        _tell_of_failures(now.checkups)
    for each in now.flags:
        click.echo(f"Flagged {each.kind}, {each.count}: {', '.join(each.latest_subjects)}.")
        click.echo(f"  {each.latest_detail}")


def _tell_of_failures(checked: checkups.Checkups) -> None:
    for machine in checked.machines_without_key:
        click.echo(f"A node on {machine} lacks the key to the stored secrets.")
    for fault in checked.doctor.faults:
        click.echo(f"The doctor's last run found a fault. {fault.subject}: {fault.text}")
    for each in checked.verify.runs:
        if each.breaches:
            click.echo(f"`verify` found a broken promise at {each.checked_at:%Y-%m-%d %H:%M} UTC.")


COMMANDS = [verify, status]
