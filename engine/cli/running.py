"""What commands need around them: a migrated database, and a core on it."""

import asyncio
import getpass
import os
import signal
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TypeVar

import click
import msgspec

from engine.clock import Clock
from engine.core import Core
from engine.database.embedded import EmbeddedPostgres
from engine.database.migrate import migrate
from engine.errors import Refusal
from engine.settings import Settings
from engine.staff import audit

Result = TypeVar("Result")


@contextmanager
def database_as_it_is(
    settings: Settings, *, may_be_new: bool = False, watched: bool = False
) -> Iterator[str]:
    """Its URL. A `watched` embedded server is started again if it dies."""
    for stop in (signal.SIGTERM, signal.SIGHUP):  # so that the embedded server is stopped too
        if signal.getsignal(stop) is signal.SIG_DFL:
            signal.signal(stop, lambda number, _: sys.exit(128 + number))
    if settings.database_url:
        yield settings.database_url
    elif may_be_new or (settings.data_dir / "postgres").exists():
        with EmbeddedPostgres(settings.data_dir).running(watched=watched) as url:
            yield url
    else:
        raise Refusal(f"There is no database in {settings.data_dir}.")


@contextmanager
def database(settings: Settings, *, watched: bool = False) -> Iterator[str]:
    """The same, migrated."""
    with database_as_it_is(settings, may_be_new=True, watched=watched) as url:
        asyncio.run(migrate(url, say=lambda text: click.echo(text, err=True)))
        yield url


def run(work: Callable[[Core], Awaitable[Result]]) -> Result:
    settings = Settings(os.environ)

    audit.actor.set(whoever())

    async def with_core(url: str) -> Result:
        async with Core.open(url, settings, Clock()) as core:
            return await work(core)

    with database(settings) as url:
        return asyncio.run(with_core(url))


def whoever() -> str:
    with suppress(KeyError, OSError):
        return f"command line, {getpass.getuser()}"
    return "command line"


def read_file(path: Path, most_bytes: int) -> bytes:
    """`-` is standard input."""
    with nullcontext(sys.stdin.buffer) if str(path) == "-" else path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise Refusal(f"{path} is larger than {most_bytes // 2**20} MB.")
    return data


def write_output(path: Path | None, data: bytes) -> None:
    if path:
        path.write_bytes(data)
    else:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()


def show(result: object) -> None:
    write_output(None, msgspec.json.format(msgspec.json.encode(result, enc_hook=str)) + b"\n")


@contextmanager
def progress(label: str, length: int) -> Iterator[Callable[[int], None]]:
    """A bar, if standard error is a terminal."""
    hidden = not sys.stderr.isatty()
    with click.progressbar(length=length, label=label, file=sys.stderr, hidden=hidden) as bar:
        yield bar.update


async def save(path: Path | None, chunks: AsyncIterator[bytes]) -> None:
    """A file is in place only once it is whole."""
    if path is None or (path.exists() and not path.is_file()):
        with path.open("wb") if path else nullcontext(sys.stdout.buffer) as stream:
            async for chunk in chunks:
                stream.write(chunk)
            stream.flush()
        return
    draft = path.with_name(f".{path.name}.partial")
    try:
        with draft.open("wb") as file:
            async for chunk in chunks:
                file.write(chunk)
        draft.replace(path)
    except OSError as error:
        raise Refusal(f"{path} cannot be written: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)
