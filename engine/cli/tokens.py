"""token create, list and revoke."""

import click

from engine import access
from engine.access import Role
from engine.cli.running import run


@click.group()
def token() -> None:
    """API tokens."""


@token.command()
@click.argument("name")
@click.option("--role", required=True, type=click.Choice([role.value for role in Role]))
def create(name: str, role: str) -> None:
    """Print a new token. It cannot be shown again."""
    click.echo(run(lambda core: access.create_token(core, name, Role(role))))


@token.command("list")
def list_tokens() -> None:
    """List the tokens in force."""
    for each in run(access.tokens):
        click.echo(f"{each.name}\t{each.role}\t{each.created_at:%Y-%m-%d}")


@token.command()
@click.argument("name")
def revoke(name: str) -> None:
    """Make a token useless, at once."""
    run(lambda core: access.revoke_token(core, name))


COMMANDS = [token]
