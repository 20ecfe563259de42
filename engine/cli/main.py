"""The entry point. Every error that a user can cause becomes a plain message here."""

import os
import sys

import click

from engine.cli import (
    access,
    books,
    catalogue,
    checks,
    codes,
    content,
    finance,
    gateways,
    imports,
    inbox,
    operations,
    sandbox,
    serve,
)
from engine.errors import Refusal, Unavailable
from engine.runtime import logs


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="piippu")
def piippu() -> None:
    """Premium-SMS billing and push subscriptions. New here? Try: piippu demo"""


for _module in (
    access,
    books,
    catalogue,
    checks,
    codes,
    content,
    finance,
    gateways,
    imports,
    inbox,
    operations,
    sandbox,
    serve,
):
    for _command in _module.COMMANDS:
        piippu.add_command(_command)


def main() -> None:
    logs.configure()
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        piippu(prog_name="piippu")
    except (Refusal, Unavailable) as error:
        sys.exit(str(error))
    except OSError as error:
        named = f"{os.fsdecode(error.filename)}: " if error.filename else ""
        sys.exit(f"{named}{error.strerror or error}.")
