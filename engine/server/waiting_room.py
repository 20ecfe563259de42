"""Keeping delivery reports for a node that has started while its database is away.

A node cannot run without its database, but each report that finds the port closed is lost. So every
node leaves a note beside its spool, with the little that it takes to check a callback. A node that
finds such a note opens its port at once, spools the reports that come, and answers 503 to
everything, until the database is back.
"""

import asyncio
import hmac
from collections.abc import Sequence
from contextlib import suppress

from litestar.types import ASGIApp, Receive, Scope, Send

from engine.clock import Clock
from engine.errors import Refusal
from engine.gateways.adapter import HttpAnswer
from engine.inbound.spooled_reports import entry_for
from engine.recovery.spool_note import Note
from engine.runtime import sealing
from engine.runtime.addresses import client_address, is_within
from engine.runtime.group_commit import GroupCommit, QueueLimits
from engine.runtime.spool import Entry, Kind, Spool
from engine.server import callbacks
from engine.settings import Settings

_TEXT = (("Content-Type", "text/plain; charset=UTF-8"),)
_NOT_YET = HttpAnswer(503, _TEXT, b"The database cannot be reached. Try again later.\n")
_ALIVE = HttpAnswer(200, (("Content-Type", "application/json"),), b'{"status":"ok"}')
_SPOOLING = QueueLimits(most_waiting=20_000, wait_seconds=25, retry_seconds=0)
_GATHER_SECONDS = 0.05  # so that a file has many reports


class WaitingRoom:
    def __init__(self, settings: Settings, clock: Clock, note: Note) -> None:
        self._settings = settings
        settings.stored = sealing.unsealed(note.tokens, settings)
        self._clock = clock
        self._note = note
        self.spool = Spool(settings.spool_dir / note.folder)
        self._writes: GroupCommit[Entry, None] = GroupCommit("waiting_room", self._write, _SPOOLING)
        self.app: ASGIApp | None = None  # once the node runs, every request is for this

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self.app:
            return await self.app(scope, receive, send)
        if scope.get("method") == "GET" and (gateway := self._reporting_gateway(scope)):
            await self._writes.submit(entry_for(gateway, scope["query_string"], self._clock.now()))
        return await callbacks.send_answer(
            send, _ALIVE if scope["path"] == "/healthz" else _NOT_YET
        )

    def _reporting_gateway(self, scope: Scope) -> str | None:
        """Its name, if this is a delivery report with the right token from the right address."""
        match scope["path"].rstrip("/").split("/"):
            case ["", "gateways", name, token, "dlr"] if caller := self._note.gateways.get(name):
                host = client_address(scope, self._settings.trusted_proxies)
                tokens = self._tokens(name) + self._tokens(caller.present_name)
                has_token = any(hmac.compare_digest(token.encode(), t.encode()) for t in tokens)
                has_token |= self._settings.is_locked_token(name, token.encode())
                return name if has_token and is_within(host, caller.allow_from) else None
        return None

    def _tokens(self, gateway: str) -> tuple[str, ...]:
        with suppress(Refusal):
            return self._settings.tokens(gateway)
        return ()

    async def _write(self, entries: Sequence[Entry], _make_way: object) -> list[None]:
        await self.spool.put(Kind.REPORTS, entries)
        await asyncio.sleep(_GATHER_SECONDS)
        return [None] * len(entries)

    async def hand_over(self, app: ASGIApp, spool: Spool) -> None:
        """Gives requests to the node from now on, and it what we could keep only in memory."""
        self.app = app
        await self._writes.drain()
        spool.take_over(self.spool)
