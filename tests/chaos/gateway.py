"""The nodes' calls to the simulated gateway, where a fault can watch them or hold them up."""

import asyncio
from contextlib import contextmanager
from datetime import UTC, datetime
from urllib.parse import parse_qs

from msgspec import Struct


class Call(Struct, frozen=True):
    public_url: str  # of the node that made it
    text: str
    recipients: list[str]
    reference: str  # the engine's, in its report URL

    @property
    def claimed_in(self):
        """The start of the second in which it was claimed. A reference begins with that."""
        return datetime.fromtimestamp(int(self.reference[:8], 16), UTC)


class Gateway:
    def __init__(self, steam):
        self._steam = steam
        self._lists, self._gates = {}, set()
        self.calls = self.pushed = 0

    async def handle(self, request):
        answer = await self._steam.handle(request)
        self.calls += 1
        if getattr(answer, "status", None) != 503:
            self.pushed += request.body.count(b"&msisdn=")
        for calls in self._lists.values():
            calls.append(_call_in(request))
        for gate in list(self._gates):
            await gate.wait()
        return answer

    @contextmanager
    def noting_calls(self):
        """Yields a list, to which each call is added as it comes."""
        self._lists[key := object()] = []
        try:
            yield self._lists[key]
        finally:
            del self._lists[key]

    @contextmanager
    def holding_answers(self):
        """The same, and though the calls are carried out, none is answered before the end."""
        self._gates.add(gate := asyncio.Event())
        try:
            with self.noting_calls() as calls:
                yield calls
        finally:
            self._gates.remove(gate)
            gate.set()


def _call_in(request):
    form = parse_qs(request.body.decode())
    [report_url], [text] = form["dlrurl"], form["msg"]
    public_url, reference = report_url.partition("/gateways/")[0], report_url.partition("ref=")[2]
    return Call(public_url, text, form["msisdn"], reference)
