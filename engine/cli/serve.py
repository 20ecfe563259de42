"""serve."""

import asyncio
import json
import os
import sys
import tempfile
from contextlib import suppress

import click
import structlog

from engine.cli.running import database_as_it_is
from engine.clock import Clock
from engine.core import Core
from engine.database.migrate import migrate
from engine.errors import Unavailable
from engine.runtime import outgoing
from engine.settings import LockedSecret, Settings
from engine.staff import first_admin

_log = structlog.get_logger()


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True)
@click.option("--port", default=8000, show_default=True, type=click.IntRange(0, 65535))
@click.option("--workers", default=1, show_default=True, type=click.IntRange(1, 16))
def serve(host: str, port: int, workers: int) -> None:
    """Migrate the database, then answer gateways and send."""
    from engine.recovery import spool_note
    from engine.server import server
    from engine.server import workers as nodes

    settings = Settings(os.environ)
    outgoing.check_at_start(settings)
    host, port = server.free_address(host, port)
    reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    own_url = f"http://{f'[{reachable}]' if ':' in reachable else reachable}:{port}"
    with database_as_it_is(settings, may_be_new=True, watched=True) as url:
        token = None
        try:
            asyncio.run(migrate(url))
            token = asyncio.run(_look_over(url, settings))
        except Unavailable:
            if spool_note.read(settings) is None:  # with one, the nodes spool reports and wait
                raise
        if not settings.public_url:
            _log.warning("public_url_not_set", assumed=own_url, advice="Set PIIPPU_PUBLIC_URL.")
            os.environ["PIIPPU_ASSUMED_URL"] = own_url
        os.environ.pop("PIIPPU_DATABASE_URL_FILE", None)
        os.environ["PIIPPU_DATABASE_URL"] = url
        os.environ["PIIPPU_PUBLIC_URL"] = settings.public_url or own_url
        _log.info("serving", url=own_url, workers=workers)
        if token:
            _welcome(f"{settings.public_url or own_url}/console/welcome?token={token}")
        if workers == 1:
            nodes.run_node(host, port)
        else:
            with tempfile.TemporaryDirectory(prefix="piippu-metrics-") as folder:
                os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
                nodes.run_workers(host, port, workers)
    _log.info("stopped")


async def _look_over(url: str, settings: Settings) -> str | None:
    """Gives the token for making the first admin, if there are no users.

    A node that lacks the key to stored secrets does start, since the console is where it says so.
    """
    async with Core.open(url, settings, Clock()) as core:
        if not core.revision.number:
            advice = "Set Piippu up in the console, or apply one: piippu apply FILE"
            _log.warning("no_catalogue", advice=advice)
        for name, gateway in core.revision.catalogue.gateways.items():
            with suppress(LockedSecret):
                gateway.check_secrets(name, settings)
        return await first_admin.new_token(core)


def _welcome(link: str) -> None:
    """Not by the log, which hides tokens. Unless a person reads it, it has the log's form."""
    if sys.stdout.isatty():
        click.echo("\nThere are no users yet. Open this link to make the first admin:\n")
        click.secho(f"    {link}\n", bold=True)
    else:
        advice = f"Open {link} to make the first admin."
        click.echo(json.dumps({"event": "no_users", "level": "warning", "advice": advice}))


COMMANDS = [serve]
