"""Three nodes and one PostgreSQL, as processes, each started again whenever it dies."""

import asyncio
import json
import os
import signal
import subprocess
import sys
from collections import Counter
from contextlib import suppress

import httpx
import psutil

from engine.database.embedded import EmbeddedPostgres
from tests.chaos import hurried
from tests.chaos.proxy import wire_to
from tests.command import ROOT, Piippu
from tests.ports import free_port

# What a node may say at the level of an error when its database is taken away.
_FORESEEN = {"outcome_not_recorded"}


async def until(is_so):
    """The run's own deadline bounds this."""
    while not is_so():
        await asyncio.sleep(0.02)


class Node:
    def __init__(self, piippu, wire, log):
        self.wire, self._piippu, self._log = wire, piippu, log
        self.port, self.process, self.is_up = None, None, False
        self._is_meant_to_end = False
        self._bad_ends = Counter()

    async def keep_running(self, http):
        while True:
            # Its old port may have gone to someone else meanwhile.
            self.port, self._is_meant_to_end = free_port(), False
            with self._log.open("ab") as log:
                process = self.process = subprocess.Popen(
                    [*self._piippu.program, "serve", "--port", str(self.port)],
                    env=self._piippu.environ | {"PIIPPU_DATABASE_URL": self.wire.url},
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
            try:
                await self._watch(process, http)
            finally:
                self.is_up = False
                process.kill()
                process.communicate()

    async def _watch(self, process, http):
        while process.poll() is None:
            if not self.is_up:
                with suppress(httpx.TransportError):
                    self.is_up = (await http.get(f"{self.url}/readyz")).is_success
            await asyncio.sleep(0.1)
        was_killed = self._is_meant_to_end and process.returncode in (0, -signal.SIGKILL)
        if self.is_up and not was_killed:  # one that finds no database at its start does exit
            self._bad_ends[f"a node exited with {process.returncode}"] += 1

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def is_connected_to(self, port):
        with suppress(psutil.Error):
            found = psutil.Process(self.process.pid).net_connections("tcp4")
            return any(each.raddr and each.raddr.port == port for each in found)
        return False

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
    def __init__(self, stack, folder, source, clock, public_url):
        """`source` is the tree that the nodes import Piippu from."""
        self._pid_file = folder / "data/postgres/data/postmaster.pid"
        self.database_url = stack.enter_context(
            EmbeddedPostgres(folder / "data").running(watched=True)
        )
        self.piippu = Piippu(
            folder,
            [sys.executable, "-P", "-m", hurried.__name__],
            PIIPPU_DATABASE_URL=self.database_url,
            PIIPPU_PUBLIC_URL=public_url,
            PYTHONPATH=os.pathsep.join(map(str, (source, ROOT))),
            **{hurried.VARIABLE: clock.setting},
        )
        self.nodes = [
            Node(self.piippu, stack.enter_context(wire_to(self.database_url)), folder / f"{n}.log")
            for n in ("node-1", "node-2", "node-3")
        ]

    async def all_up(self):
        await until(lambda: all(node.is_up for node in self.nodes))

    async def crash_database(self):
        """Returns when it has recovered."""
        before = self._postmaster()
        postmaster = psutil.Process(before)
        postmaster.suspend()  # or it would start new children, or have them write out their work
        for process in (*postmaster.children(), postmaster):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        await until(lambda: self._postmaster() not in (before, None))

    def _postmaster(self):
        with suppress(FileNotFoundError):
            lines = self._pid_file.read_text().splitlines()
            if [line.strip() for line in lines[7:8]] == ["ready"]:
                return int(lines[0])
        return None
