"""The gateway's HTTP client and a load balancer in one. httpx is too slow for a fault run."""

import asyncio
from collections import Counter, defaultdict
from contextlib import suppress

import httpx

_TIMEOUT_SECONDS = 8


async def exchange(reader, writer, target):
    """One GET to a node, whose every answer has a length."""
    writer.write(f"GET {target} HTTP/1.1\r\nHost: piippu\r\n\r\n".encode())
    status, *lines = (await reader.readuntil(b"\r\n\r\n"))[:-4].decode().split("\r\n")
    headers = dict(line.split(": ", 1) for line in lines)
    body = await reader.readexactly(int(headers.get("content-length", 0)))
    return httpx.Response(int(status.split()[1]), headers=headers, content=body)


class Balancer:
    """Whatever host a URL names, the request goes to the least busy node that takes it."""

    def __init__(self, nodes):
        self._nodes = nodes
        self._busy, self._idle, self._turn = Counter(), defaultdict(list), 0
        self.statuses = Counter()

    async def get(self, url):
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                answer = await self._pass_on(url[url.index("/", len("http://")) :])
        except (OSError, asyncio.IncompleteReadError) as error:
            self.statuses["no answer"] += 1
            raise httpx.TransportError(repr(error)) from None
        self.statuses[answer.status_code] += 1
        return answer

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
                raise
            self._idle[port].append((reader, writer))
            return answer
        finally:
            self._busy[port] -= 1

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
