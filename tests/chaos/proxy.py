"""The wire between a node and PostgreSQL, which fails on command.

It is a process of its own, so that a busy test does not slow every statement.
"""

import asyncio
import socket
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from urllib.parse import parse_qs, urlsplit

import uvloop

_COMMITTED = b"C\0\0\0\x0bCOMMIT\0"


class Wire:
    """`url` reaches the database through it."""

    def __init__(self, process, url, database_url):
        self._process, self.url, self.database_url = process, url, database_url

    def __call__(self, command):
        """`command` names a method of `_Proxy`, which gives a count."""
        print(command, file=self._process.stdin, flush=True)
        return int(self._process.stdout.readline())


@contextmanager
def wire_to(database_url):
    parts = urlsplit(database_url)
    query = {name: values[0] for name, values in parse_qs(parts.query).items()}
    host, port = query.get("host", parts.hostname), query.get("port", parts.port or 5432)
    command = [sys.executable, "-P", __file__, host, str(port)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, text=True, start_new_session=True, **pipes) as process:
        address = f"127.0.0.1:{int(process.stdout.readline())}"
        user = parts.netloc.rpartition("@")[0]
        url = f"postgresql://{user}@{address}{parts.path}?sslmode=disable"
        yield Wire(process, url, database_url)


class _End(asyncio.Protocol):
    def __init__(self, proxy, other=None):
        self.proxy, self.other, self.is_silent = proxy, other, False

    def connection_made(self, transport):
        self.transport = transport
        self.proxy.ends.add(self)
        if self.other:
            self.other.other = self
            if self.other.transport.is_closing():
                transport.close()

    def data_received(self, data):
        if self.is_silent:
            return
        if self.proxy.commits_to_lose and _COMMITTED in data:
            self.proxy.commits_to_lose -= 1
            self.transport.abort()
        elif not self.other.transport.is_closing():
            self.other.transport.write(data)

    def connection_lost(self, _):
        self.proxy.ends.discard(self)
        if self.other and not self.is_silent:
            self.other.transport.close()


class _Proxy:
    def __init__(self, host, port):
        self._host, self._port = host, int(port)
        self.ends, self.commits_to_lose, self._is_down = set(), 0, False

    def cut(self):
        """Every connection is reset."""
        for end in (ends := list(self.ends)):
            end.transport.abort()
        return len(ends)

    def down(self):
        """So is every new one, until `up`."""
        self._is_down = True
        return self.cut()

    def up(self):
        self._is_down = False
        return 0

    def switch(self, port):
        """New connections go to another server, as when an address is moved to a standby."""
        self._port = int(port)
        return self.cut()

    def silence(self):
        """Open connections carry nothing more, and neither side is told. New ones work."""
        for end in self.ends:
            end.is_silent = True
        return len(self.ends)

    def lose_commit(self):
        """The next COMMIT is carried out, and its connection is reset before the answer."""
        self.commits_to_lose += 1
        return self.commits_to_lose

    def unlost_commits(self):
        return self.commits_to_lose

    async def accept(self, listener):
        loop = asyncio.get_running_loop()
        while True:
            client, _ = await loop.sock_accept(listener)
            try:
                if self._is_down:
                    raise ConnectionRefusedError
                far = await self._connect(loop)
            except OSError:
                client.close()
            else:
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                await loop.connect_accepted_socket(partial(_End, self, far), client)

    async def _connect(self, loop):
        if self._host.startswith("/"):
            path = f"{self._host}/.s.PGSQL.{self._port}"
            return (await loop.create_unix_connection(lambda: _End(self), path))[1]
        return (await loop.create_connection(lambda: _End(self), self._host, self._port))[1]


async def _serve(proxy):
    listener = socket.create_server(("127.0.0.1", 0))
    listener.setblocking(False)
    accepting = asyncio.create_task(proxy.accept(listener))
    print(listener.getsockname()[1], flush=True)
    while command := (await asyncio.to_thread(sys.stdin.readline)).strip():
        name, *arguments = command.split()
        print(getattr(proxy, name)(*arguments), flush=True)
    accepting.cancel()


if __name__ == "__main__":
    uvloop.run(_serve(_Proxy(*sys.argv[1:])))
