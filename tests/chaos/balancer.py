"""The gateway's HTTP client and a load balancer in one. httpx is too slow for a fault run."""

import asyncio
from collections import Counter, defaultdict
from contextlib import suppress
from functools import lru_cache

import httpx

_TIMEOUT_SECONDS = 8


async def exchange(reader, writer, target):
    """One GET to a node, whose every answer has a length."""
    writer.write(f"GET {target} HTTP/1.1\r\nHost: piippu\r\n\r\n".encode())
    head = await reader.readuntil(b"\r\n\r\n")
    _, headers = _read_head(head)
    return _response(head, await reader.readexactly(int(headers.get("content-length", 0))))


@lru_cache(64)  # nearly all reports get the very same answer
def _read_head(head):
    status, *lines = head[:-4].decode().split("\r\n")
    return int(status.split()[1]), dict(line.split(": ", 1) for line in lines)


@lru_cache(64)
def _response(head, body):
    status, headers = _read_head(head)
    return httpx.Response(status, headers=headers, content=body)


class Balancer:
    """Whatever host a URL names, the request goes to the least busy node that takes it."""

    def __init__(self, nodes):
        self._nodes = nodes
        self._busy, self._idle, self._turn = Counter(), defaultdict(list), 0
        self._taps = {}
        self.statuses = Counter()

    async def get(self, url, node=None):
        """With `node`, it goes to that one, even if that is not ready."""
        target = url[url.index("/", len("http://")) :]
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                answer = await (self._ask(node.port, target) if node else self._pass_on(target))
        except (OSError, asyncio.IncompleteReadError) as error:
            self.statuses["no answer"] += 1
            raise httpx.TransportError(repr(error)) from None
        self.statuses[answer.status_code] += 1
        return answer

    def tap(self, node):
        """A list of all that the node's present process is asked from now on, unless it refuses."""
        return self._taps.setdefault(node.port, [])

    async def _pass_on(self, target):
        """A node that has closed its port is the least busy of all, and would draw everything."""
        ports, self._turn = [node.port for node in self._nodes if node.is_up], self._turn + 1
        start = self._turn % (len(ports) or 1)
        for port in sorted(ports[start:] + ports[:start], key=self._busy.__getitem__):
            with suppress(ConnectionRefusedError):
                return await self._ask(port, target)
        raise ConnectionRefusedError

    async def _ask(self, port, target):
        self._busy[port] += 1
        try:
            reader, writer = self._reused(port) or await asyncio.open_connection("127.0.0.1", port)
            try:
                answer = await exchange(reader, writer, target)
            except BaseException:
                writer.close()
                self._note(port, target)
                raise
            self._idle[port].append((reader, writer))
            if answer.is_success:
                self._note(port, target)
            return answer
        finally:
            self._busy[port] -= 1

    def _note(self, port, target):
        if port in self._taps:
            self._taps[port].append(target)

    def _reused(self, port):
        while self._idle[port]:
            reader, writer = self._idle[port].pop()
            if not (reader.at_eof() or writer.is_closing()):
                return reader, writer
            writer.close()
        return None

    def close(self):
        for connections in self._idle.values():
            for _, writer in connections:
                writer.close()
