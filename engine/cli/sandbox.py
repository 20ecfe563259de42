"""demo, and the commands that run and work a simulator."""

import asyncio
import logging
import os
import shlex
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

import click
import httpx
import msgspec

from billing.money import price_text
from engine.cli.running import database, run
from engine.core import Core
from engine.errors import Refusal, named
from engine.runtime import logs
from engine.runtime.signals import until_stopped
from engine.sandbox import rehearsal
from engine.sandbox.controls import with_controls
from engine.sandbox.demo.lock import only_demo
from engine.sandbox.http import listening
from engine.sandbox.network import Condition, Faults, Handset, Network, describe
from engine.sandbox.simulator import Simulator
from engine.settings import Settings, is_loopback, is_web_address
from engine.sms.numbers import parse_msisdn

_USUAL_NODE = "http://127.0.0.1:8000"
_DEFAULT_URL = "http://127.0.0.1:9001"
_url_option = click.option("--url", default=_DEFAULT_URL, help="Where the simulator is.")


@click.command()
@click.option("--port", type=click.IntRange(0, 65535), help="By default 8000, or any free one.")
def demo(port: int | None) -> None:
    """Play a short story on a simulated gateway, and stay up."""
    logs.configure(logging.WARNING)
    folder = Settings(os.environ).data_dir / "demo"
    with only_demo(folder) as note_console:
        click.echo(f"Starting the demo. Its data is in {folder}.")
        with database(Settings({"PIIPPU_DATA_DIR": str(folder)}), watched=True) as url:
            asyncio.run(until_stopped(_play(url, port, folder, note_console)))
    click.echo("\nThe demo has stopped.")


async def _play(
    database_url: str, port: int | None, folder: Path, note_console: Callable[[str], None]
) -> None:
    from engine.sandbox.demo.stage import USER, staged  # slow to import
    from engine.sandbox.demo.story import Story

    async with staged(database_url, port, folder) as stage:
        note_console(f"{stage.url}/console")
        await Story(stage).tell()
        is_on_path = shutil.which("piippu") == sys.argv[0]
        piippu = "piippu" if is_on_path else shlex.quote(str(Path(sys.argv[0]).absolute()))
        where = "" if stage.simulator_url == _DEFAULT_URL else f" --url {stage.simulator_url}"
        click.secho(f"\nThe console is at {stage.url}/console", bold=True)
        click.echo(
            f"  Sign in as {USER}, with the password {stage.password}\nOr in another terminal, try:"
        )
        click.echo(
            f'  {piippu} sandbox text{where} 0401234567 16233 "weather Oulu"\n'
            f"  curl -H 'Authorization: Bearer {stage.token}' \\\n"
            f"    {stage.url}/api/v1/subscribers/0401234567\n"
            f"  PIIPPU_DATA_DIR={shlex.quote(str(folder))} {piippu} verify\n"
            "Ctrl-C stops it."
        )
        await asyncio.Event().wait()


@click.group()
def sandbox() -> None:
    """Rehearse on a simulated gateway."""


@sandbox.command("serve")
@click.argument("gateway", default="steam")
@click.option(
    "--controls",
    default=9001,
    show_default=True,
    type=click.IntRange(0, 65535),
    help="For SMPP and UCP: the port for the other sandbox commands.",
)
def serve_simulator(gateway: str, controls: int) -> None:
    """Stand in for GATEWAY, at its url, set up from the catalogue in force."""
    os.environ.setdefault("PIIPPU_PUBLIC_URL", _USUAL_NODE)
    run(lambda core: until_stopped(_stand_in(core, gateway, controls)))


async def _stand_in(core: Core, name: str, controls_port: int) -> None:
    gateway = named("gateway", name, core.revision.catalogue.gateways)
    address, network = urlsplit(gateway.url), Network(core.clock)
    if address.scheme.endswith("s") or address.hostname not in ("127.0.0.1", "localhost"):
        example = f"{address.scheme.removesuffix('s')}://127.0.0.1:9002"
        raise Refusal(f'To rehearse, give "{name}" a url like {example}, not {gateway.url}.')
    if not is_loopback(core.settings.public_url):
        raise Refusal("The simulator calls only this machine, and PIIPPU_PUBLIC_URL is elsewhere.")
    gateway.check_secrets(name, core.settings)
    async with AsyncExitStack() as stack:
        enter, port = stack.enter_async_context, address.port or 80
        simulator: Simulator
        if gateway.kind == "steam":
            simulator = steam = await enter(rehearsal.steam_simulator(network))
            rehearsal.agree(steam, core, name)
            await rehearsal.register_subscribers(steam, core)
            play = partial(rehearsal.rehearse, steam, core, name)
        else:
            account = rehearsal.account_of(core, name)
            simulator = free = rehearsal.FREE_SIMULATORS[gateway.kind](account, network)
            play = partial(network.run_forever)
            if address.scheme != "http":
                await enter(free.serving(port))
                port = controls_port
        routes = with_controls(simulator, getattr(simulator, "handle", None))
        url = await enter(listening(routes, port))
        click.echo(f"Simulating {name} at {gateway.url}. The other commands take --url {url}")
        await play()


def _control(url: str, action: str, body: object) -> bytes:
    if not is_web_address(url) or not is_loopback(url):
        raise Refusal(f"--url must be on this machine, like {_DEFAULT_URL}.")
    try:
        answer = httpx.post(f"{url.rstrip('/')}/sandbox/{action}", json=body, trust_env=False)
    except httpx.HTTPError:
        raise Refusal(
            f"No simulator is at {url}. Start piippu demo or sandbox serve. "
            "If the gateway's url is another, give that as --url."
        ) from None
    if not answer.is_success:
        raise Refusal(f"The simulator refused: {answer.text[:200]}")
    return answer.content


def _handset(url: str, msisdn: str, condition: str | None = None) -> Handset:
    answer = _control(url, "phone", {"msisdn": msisdn, "condition": condition})
    return msgspec.json.decode(answer, type=Handset)


@sandbox.command()
@_url_option
@click.argument("number")
@click.argument("shortcode")
@click.argument("words", nargs=-1, required=True)
def text(url: str, number: str, shortcode: str, words: tuple[str, ...]) -> None:
    """Send a text from a handset, and show the reply."""
    msisdn = parse_msisdn(number, "FI")
    seen = len(_handset(url, msisdn).log)
    _control(url, "text", {"msisdn": msisdn, "shortcode": shortcode, "text": " ".join(words)})
    quiet_looks = 0  # since it was handed over: a free gateway's reply comes in a call of its own
    for _ in range(100):
        handset = _handset(url, msisdn)
        quiet_looks += handset.log[seen].is_reported
        if handset.log[seen].failure or len(handset.log) > seen + 1 or quiet_looks > 15:
            break
        time.sleep(0.1)
    _show(handset, seen)
    if not (quiet_looks or handset.log[seen].failure or len(handset.log) > seen + 1):
        click.echo(
            "It has not been answered yet. The simulator will keep trying. It calls Piippu at "
            f"{_USUAL_NODE}, unless it was started with another PIIPPU_PUBLIC_URL."
        )


@sandbox.command()
@_url_option
@click.argument("number")
@click.option("--set", "condition", type=click.Choice([each.value for each in Condition]))
def phone(url: str, number: str, condition: str | None) -> None:
    """Show a handset's messages and its bill, or set how it fails."""
    _show(_handset(url, parse_msisdn(number, "FI"), condition), 0)


def _show(handset: Handset, since: int) -> None:
    for sms in handset.log[since:]:
        click.echo(describe(sms))
    state = "" if handset.condition is Condition.FINE else f" ({handset.condition})"
    click.echo(f"This phone{state} has paid {price_text(handset.paid_cents)} in all.")


@sandbox.command()
@_url_option
@click.argument("name", required=False, type=click.Choice(Faults.__struct_fields__))
@click.argument("value", type=click.FloatRange(0, 86400), default=1)
def fault(url: str, name: str | None, value: float) -> None:
    """Show the faults, or set one: a chance from 0 to 1, or seconds for the delay."""
    state = msgspec.json.decode(_control(url, "faults", {name: value} if name else {}))
    click.echo(", ".join(f"{key} {chance:g}" for key, chance in state["faults"].items()))
    for violation in state["violations"]:
        click.echo(f"Against the specification: {violation}")


@sandbox.command()
@_url_option
@click.option("--plant", default=0, help="So many differences of each kind.")
@click.option(
    "--totals", is_flag=True, help="Totals per tariff, in place of a row for each charge."
)
def statement(url: str, plant: int, totals: bool) -> None:
    """Print the gateway's statement of what the handsets have paid."""
    issued = msgspec.json.decode(_control(url, "statement", {"plant": plant, "totals": totals}))
    click.echo(issued["text"], nl=False)
    for kind, ids in issued["planted"].items():
        if ids:
            click.echo(f"Planted {kind}: {', '.join(ids)}", err=True)


COMMANDS = [demo, sandbox]
