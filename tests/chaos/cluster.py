"""Three nodes and their PostgreSQL, as processes. A node is started again whenever it dies."""

import asyncio
import json
import os
import signal
import subprocess
import sys
from collections import Counter
from contextlib import suppress

import asyncpg
import httpx

from engine.database import tuning
from tests.chaos import hurried
from tests.chaos.proxy import wire_to
from tests.command import ROOT, Piippu
from tests.ports import free_port
from tests.replicas import Pair

# What a node may say at the level of an error when its database is taken away.
_FORESEEN = {"outcome_not_recorded"}

# Nothing is ever sent to these, since the balancer takes only the path from a callback's URL. Each
# node has its own, so that the gateway can tell from a call's report URL which node made the call.
PUBLIC_URLS = ("http://127.0.0.1", "http://127.0.0.2", "http://127.0.0.3")


async def until(is_so):
    """The run's own deadline bounds this."""
    while not is_so():
        await asyncio.sleep(0.02)


class Node:
    def __init__(self, piippu, wire, name, public_url):
        self.wire, self.public_url = wire, public_url
        self.spool, self._log = piippu.folder / f"{name}-spool", piippu.folder / f"{name}.log"
        self._program = piippu.program
        self._environ = piippu.environ | {
            "PIIPPU_DATABASE_URL": wire.url,
            "PIIPPU_PUBLIC_URL": public_url,
            "PIIPPU_SPOOL_DIR": str(self.spool),
        }
        self.port, self.process = None, None
        self.is_alive = False  # it answers, though it may still be waiting for its database
        self.is_up = False
        self._is_meant_to_end = False
        self._bad_ends = Counter()

    async def keep_running(self, http):
        while True:
            # Its old port may have gone to someone else meanwhile.
            self.port, self._is_meant_to_end = free_port(), False
            with self._log.open("ab") as log:
                process = self.process = subprocess.Popen(
                    [*self._program, "serve", "--port", str(self.port)],
                    env=self._environ,
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
            try:
                await self._watch(process, http)
            finally:
                self.is_alive = self.is_up = False
                process.kill()
                process.communicate()

    async def _watch(self, process, http):
        while process.poll() is None:
            if not self.is_up:
                with suppress(httpx.TransportError):
                    self.is_up = (await http.get(f"{self.url}/readyz")).is_success
                    self.is_alive = True
            await asyncio.sleep(0.1)
        was_killed = self._is_meant_to_end and process.returncode in (0, -signal.SIGKILL)
        if self.is_up and not was_killed:  # one that finds no database at its start may exit
            self._bad_ends[f"a node exited with {process.returncode}"] += 1

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    async def end(self, how):
        process, self._is_meant_to_end = self.process, True
        process.send_signal(how)
        await until(lambda: self.process is not process)

    def complaints(self):
        """Whatever no fault excuses: a death of its own, a traceback, a logged error."""
        found = self._bad_ends.copy()
        for line in self._log.read_text().splitlines():
            if not line.startswith("{"):
                found["a node printed a traceback"] += line.startswith("Traceback")
            elif (said := json.loads(line))["level"] == "error" and said["event"] not in _FORESEEN:
                cause = said.get("exception", "").strip().rpartition("\n")[2]
                found[f"a node logged {said['event'][:80]}: {cause[:120]}"] += 1
        return +found


class Cluster:
    def __init__(self, stack, folder, source, clock):
        """`source` is the tree that the nodes import Piippu from."""
        settings = "".join(f"{name} = {value}\n" for name, value in tuning.for_speed().items())
        self._pair = Pair(stack, folder, settings)
        self.piippu = Piippu(
            folder,
            [sys.executable, "-P", "-m", hurried.__name__],
            PIIPPU_PUBLIC_URL=PUBLIC_URLS[0],
            PIIPPU_OUTBOUND_HOSTS="127.0.0.1",
            PYTHONPATH=os.pathsep.join(map(str, (source, ROOT))),
            **{hurried.VARIABLE: str(clock.path)},
        )
        self.nodes = [
            Node(self.piippu, stack.enter_context(wire_to(self.database_url)), f"node-{n}", url)
            for n, url in enumerate(PUBLIC_URLS, 1)
        ]

    @property
    def database_url(self):
        """Of the present primary, with no wire between."""
        return self._pair.primary.url

    async def all_up(self):
        await until(lambda: all(node.is_up for node in self.nodes))

    def spooled_reports(self):
        """The files that the nodes have yet to replay."""
        return {path for node in self.nodes for path in node.spool.glob("*/reports-*")}

    async def command(self, *arguments):
        """Runs `piippu`, for as long as it takes."""
        process = await asyncio.create_subprocess_exec(
            *self.piippu.program,
            *arguments,
            env=self.piippu.environ | {"PIIPPU_DATABASE_URL": self.database_url},
            cwd=self.piippu.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        try:
            out, errors = (each.decode() for each in await process.communicate())
        finally:
            if process.returncode is None:
                process.kill()
                await process.wait()
        assert "Traceback" not in errors, errors
        return subprocess.CompletedProcess(arguments, process.returncode, out, errors)

    async def output_of(self, *arguments):
        done = await self.command(*arguments)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    # The database

    async def ask(self, query):
        sql = await asyncpg.connect(self.database_url)
        try:
            return await sql.fetchval(query)
        finally:
            await sql.close()

    async def until_database_says(self, query):
        while not await self.ask(query):
            await asyncio.sleep(0.2)

    async def kill_database(self):
        await _in_thread(self._pair.primary.kill)

    async def start_database(self):
        """Returns when it has recovered."""
        await _in_thread(self._pair.primary.start)

    async def have_standby(self):
        await _in_thread(self._pair.await_standby if self._pair.standby else self._pair.add_standby)

    async def make_standby_synchronous(self):
        await _in_thread(self._pair.make_synchronous)

    async def cut_off_standby(self):
        await _in_thread(self._pair.cut_off_standby)

    async def promote_standby(self):
        port = await _in_thread(self._pair.fail_over)
        for node in self.nodes:
            node.wire(f"switch {port}")


async def _in_thread(work):
    """Even a cancelled run waits for it, or it might start a server that nobody would stop."""
    task = asyncio.create_task(asyncio.to_thread(work))
    try:
        return await asyncio.shield(task)
    finally:
        await asyncio.wait([task])
