"""Debian's PostgreSQL 15 and PgBouncer, on loopback."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import trustme

from tests.command import eventually, program
from tests.ports import free_port

BINARIES = Path("/usr/lib/postgresql/15/bin")
USER = "nobody" if os.geteuid() == 0 else None
PASSWORD = "hush-hush"


@contextmanager
def server_folder():
    """One that a server may use although it does not run as root."""
    with tempfile.TemporaryDirectory(prefix="piippu-15-") as folder:
        if USER:
            shutil.chown(folder, USER)
        yield Path(folder)


class Postgres:
    """`boss` is its superuser. `piippu` has a password, and owns the databases that we make."""

    def __init__(self, folder):
        self.folder, self.port, self._made = folder, free_port(), 0
        self.address = f"127.0.0.1:{self.port}"

    def run(self, name, *arguments):
        command = [program(BINARIES / name), *map(str, arguments)]
        done = subprocess.run(command, user=USER, cwd="/", env={}, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def control(self, *arguments):
        self.run("pg_ctl", "-D", self.folder / "data", "-l", self.folder / "log", *arguments)

    def psql(self, *statements, database="postgres"):
        each = [word for statement in statements for word in ("-c", statement)]
        return self.run("psql", "-At", "-h", self.folder, "-p", self.port, database, "boss", *each)

    def new_database(self, **defaults):
        self._made += 1
        name = f"sms{self._made}"
        changes = [f"ALTER DATABASE {name} SET {key} = '{it}'" for key, it in defaults.items()]
        self.psql(f"CREATE DATABASE {name} OWNER piippu", *changes)
        return name

    @contextmanager
    def running(self):
        self.control("start", "-o", f"-k {self.folder} -h 127.0.0.1 -p {self.port} --fsync=off")
        try:
            yield self
        finally:
            if (self.folder / "data/postmaster.pid").exists():
                self.control("stop", "--mode=immediate")


def url_of(database, *addresses, query=""):
    return f"postgresql://piippu:{PASSWORD}@{','.join(addresses)}/{database}?{query}"


@contextmanager
def primary():
    """Its certificate is for 127.0.0.1, and `authority` is the file of who signed it."""
    with server_folder() as folder:
        server, data, authority = Postgres(folder), folder / "data", trustme.CA()
        server.run("initdb", "-D", data, "-U", "boss", "-E", "UTF8", "-N", "--auth-host=md5")
        server.authority, server.issue_cert = folder / "authority.pem", authority.issue_cert
        authority.cert_pem.write_to_path(server.authority)
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
            key := data / "server.pem"
        )
        key.chmod(0o600)
        os.chown(key, data.stat().st_uid, data.stat().st_gid)
        with (data / "postgresql.conf").open("a") as settings:
            settings.write("ssl = on\nssl_cert_file = 'server.pem'\nssl_key_file = 'server.pem'\n")
            settings.write(f"ssl_ca_file = '{server.authority}'\n")
        with server.running():
            server.psql(f"CREATE USER piippu PASSWORD '{PASSWORD}'")
            yield server


@contextmanager
def standby_of(server):
    with server_folder() as folder:
        source = ("-h", server.folder, "-p", server.port, "-U", "boss")
        server.run("pg_basebackup", "-D", folder / "data", "-R", "-N", "-c", "fast", *source)
        with Postgres(folder).running() as standby:
            yield standby


@contextmanager
def pgbouncer(server, **settings):
    """Yields its address."""
    command, port = program("pgbouncer", "/usr/sbin/pgbouncer"), free_port()
    with server_folder() as folder:
        (folder / "users").write_text(f'"piippu" "{PASSWORD}"\n')
        usual = {"listen_addr": "127.0.0.1", "listen_port": port, "unix_socket_dir": ""}
        usual |= {"auth_type": "plain", "auth_file": folder / "users"}
        lines = ["[databases]", f"* = host={server.folder} port={server.port}", "[pgbouncer]"]
        lines += [f"{name} = {value}" for name, value in (usual | settings).items()]
        (folder / "ini").write_text("\n".join(lines) + "\n")
        with subprocess.Popen([command, "-q", folder / "ini"], user=USER) as process:
            try:
                eventually(lambda: _is_open(port))
                yield f"127.0.0.1:{port}"
            finally:
                process.kill()


def _is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
