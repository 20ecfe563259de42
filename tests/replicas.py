"""A primary and its streaming standby, as real PostgreSQL servers on loopback."""

import os
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil

from tests.command import eventually, program
from tests.ports import free_port

_USER = "nobody" if os.geteuid() == 0 else None
_SETTINGS = """
listen_addresses = '127.0.0.1'
unix_socket_directories = ''
dynamic_shared_memory_type = mmap  # a killed server would leave the other kinds behind
max_connections = 200
wal_keep_size = 4GB
wal_retrieve_retry_interval = 100ms
"""


def _binary(name):
    return Path(program("/usr/lib/postgresql/15/bin/postgres", "postgres")).with_name(name)


def _run(name, *arguments):
    command = [_binary(name), *map(str, arguments)]
    done = subprocess.run(command, user=_USER, cwd="/", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


class Server:
    def __init__(self, folder):
        folder.mkdir(mode=0o700)
        if _USER:
            shutil.chown(folder, _USER)
        self.folder, self.port, self.process = folder, free_port(), None
        self.url = f"postgresql://piippu@127.0.0.1:{self.port}/postgres?sslmode=disable"

    def start(self):
        with self.folder.with_suffix(".log").open("ab") as log:
            self.process = subprocess.Popen(
                [_binary("postgres"), "-D", self.folder, "-p", str(self.port)],
                user=_USER,
                cwd="/",
                stdout=log,
                stderr=log,
            )
        ask = [_binary("pg_isready"), "-q", "-h", "127.0.0.1", "-p", str(self.port), "-U", "piippu"]
        eventually(lambda: subprocess.run(ask).returncode == 0, seconds=300)

    def kill(self):
        """Nothing that it has in its own memory reaches the disk, or the standby."""
        if self.process and self.process.poll() is None:
            postmaster = psutil.Process(self.process.pid)
            postmaster.send_signal(signal.SIGSTOP)
            children = postmaster.children()
            for process in (*children, postmaster):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            self.process.wait()
            eventually(lambda: not any(map(_is_alive, children)))

    def ask(self, *statements):
        return _run("psql", "-XAt", self.url, *(f"--command={each}" for each in statements))

    def set(self, name, value):
        self.ask(f"ALTER SYSTEM SET {name} = '{value}'", "SELECT pg_reload_conf()")


def _is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


class Pair:
    def __init__(self, stack, folder, settings=""):
        folder.chmod(0o755)
        self._stack, self._folder, self._count = stack, folder, 0
        self.primary = self._new_server()
        options = "--username=piippu", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync"
        _run("initdb", "-D", self.primary.folder, *options)
        with (self.primary.folder / "postgresql.conf").open("a") as file:
            file.write(_SETTINGS + settings)
        self.primary.start()
        self.standby = None

    def _new_server(self):
        self._count += 1
        server = Server(self._folder / f"server-{self._count}")
        self._stack.callback(server.kill)
        return server

    def add_standby(self):
        self.standby = self._new_server()
        options = "--write-recovery-conf", "--checkpoint=fast", "--no-sync", "--no-manifest"
        _run("pg_basebackup", "-d", self.primary.url, "-D", self.standby.folder, *options)
        self.standby.start()
        self.await_standby()

    def make_synchronous(self):
        self.primary.set("synchronous_standby_names", "*")
        eventually(lambda: self.primary.ask("SELECT sync_state FROM pg_stat_replication") == "sync")

    def await_standby(self):
        """Returns when it has all that has been committed so far."""
        end = self.primary.ask("SELECT pg_current_wal_flush_lsn()")
        query = f"SELECT flush_lsn >= '{end}' FROM pg_stat_replication"
        eventually(lambda: self.primary.ask(query) == "t", seconds=300)

    def cut_off_standby(self):
        """It gets nothing from now on."""
        self.await_standby()
        self.standby.set("primary_conninfo", "")
        eventually(lambda: self.standby.ask("SELECT count(*) FROM pg_stat_wal_receiver") == "0")

    def fail_over(self):
        """Gives the new primary's port."""
        self.primary.kill()
        assert self.standby.ask("SELECT pg_promote(true, 300)") == "t"
        shutil.rmtree(self.primary.folder)
        self.primary, self.standby = self.standby, None
        return self.primary.port
