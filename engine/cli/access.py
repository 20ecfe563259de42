"""token and user."""

import sys

import click

from engine.cli.running import run
from engine.staff import access, two_factor, users
from engine.staff.access import Role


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


@click.group()
def user() -> None:
    """The console's users. A password is asked for, or read from standard input."""


def _password() -> str:
    if sys.stdin.isatty():
        return str(click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    return sys.stdin.readline(users.LONGEST_PASSWORD + 3).rstrip("\r\n")


@user.command("create")
@click.argument("name")
@click.option(
    "--role", default="admin", show_default=True, type=click.Choice([role.value for role in Role])
)
def create_user(name: str, role: str) -> None:
    """Make a user. The first admin comes from here."""
    new = users.NewUser(name, Role(role), _password())
    click.echo(f"{run(lambda core: users.create(core, new)).name} can now sign in at /console.")


@user.command()
@click.argument("name")
def password(name: str) -> None:
    """Set a new password, which ends their sign-ins."""
    wanted = users.Change(password=_password())
    run(lambda core: users.change(core, name, wanted))


@user.command("reset-two-factor")
@click.argument("name")
def reset_two_factor(name: str) -> None:
    """Take away their second factor and recovery codes, and end their sign-ins."""
    run(lambda core: two_factor.turn_off(core, name))


@user.command("require-two-factor")
@click.option("--off", is_flag=True, help="Let each user choose again.")
def require_two_factor(off: bool) -> None:
    """Make every user set up a second factor before they do anything else."""
    run(lambda core: two_factor.set_policy(core, two_factor.Policy(require_two_factor=not off)))


COMMANDS = [token, user]
