"""The database, for the commands that must not migrate it."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from engine.database.embedded import EmbeddedPostgres
from engine.errors import Refusal
from engine.settings import Settings


@contextmanager
def database_as_it_is(settings: Settings, *, may_be_new: bool = False) -> Iterator[str]:
    for stop in (signal.SIGTERM, signal.SIGHUP):  # so that nothing half made is left
        if signal.getsignal(stop) is signal.SIG_DFL:
            signal.signal(stop, lambda number, _: sys.exit(128 + number))
    if settings.database_url:
        yield settings.database_url
    elif may_be_new or (settings.data_dir / "postgres").exists():
        with EmbeddedPostgres(settings.data_dir).running() as url:
            yield url
    else:
        raise Refusal(f"There is no database in {settings.data_dir}.")
