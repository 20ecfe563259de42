"""gateway."""

import sys

import click

from engine.cli.running import run, show
from engine.inbound import handovers
from engine.operations import gateway_check, status


@click.group()
def gateway() -> None:
    """Check a gateway's set-up, try a paused one, and see to what could not be read."""


@gateway.command()
@click.argument("name")
def check(name: str) -> None:
    """Try NAME's secrets, address and login. No SMS is sent."""
    found = run(lambda core: gateway_check.check(core, name))
    if not found.is_sound:
        sys.exit(f"{name} does not work. {found.text}")
    click.echo(f"{name} answers. {found.text}")


@gateway.command()
@click.argument("name")
def probe(name: str) -> None:
    """Try NAME now, if it is paused. The console has a button for the same."""
    run(lambda core: status.probe_now(core, name))
    click.echo(f"If {name} is paused, a running node will try it with one message.")


@gateway.command()
@click.argument("name")
def unread(name: str) -> None:
    """Show what NAME handed over that could not be read."""
    show(run(lambda core: handovers.unread(core, name)))


@gateway.command()
@click.argument("name")
def replay(name: str) -> None:
    """Read those again, as after an upgrade. Nothing is answered twice."""
    count = run(lambda core: handovers.replay(core, name))
    click.echo(f"A running node will read {count} again." if count else "There is nothing to read.")


COMMANDS = [gateway]
