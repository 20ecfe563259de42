"""The note that a node leaves for a successor which may have to start without the database.

It is found by the database's address, and says which spool is that database's and who may call us.
"""

import asyncio
import hashlib
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct

from engine.core import Core
from engine.runtime.sealing import Sealed
from engine.runtime.spool import write_durably
from engine.settings import Settings


class Caller(Struct, frozen=True):
    present_name: str
    allow_from: tuple[str, ...]


class Note(Struct, frozen=True):
    folder: str
    gateways: dict[str, Caller]  # those that make callbacks, by every name that they have had
    tokens: list[Sealed] = []  # the stored ones, as encrypted as they are in the database


def read(settings: Settings) -> Note | None:
    with suppress(OSError, ValueError):
        return msgspec.json.decode(_path(settings).read_bytes(), type=Note)
    return None


async def keep_up_to_date(core: Core) -> None:
    if core.spool.folder is None or not core.settings.database_url:
        return
    gateways = {
        name: Caller(present, tuple(core.revision.catalogue.gateways[present].allow_from))
        for present in core.revision.callbacks
        for name in (present, *core.revision.past.former_names(present))
    }
    tokens = [row for row in core.secrets.rows if row.secret == "TOKEN"]
    note = Note(core.spool.folder.name, gateways, tokens)
    if note != read(core.settings):
        with suppress(OSError):
            await asyncio.to_thread(write_durably, _path(core.settings), msgspec.json.encode(note))


def _path(settings: Settings) -> Path:
    address = settings.database_url.rpartition("@")[2].encode()
    return settings.spool_dir / f"{hashlib.sha256(address).hexdigest()[:16]}.json"
