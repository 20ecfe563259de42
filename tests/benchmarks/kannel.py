"""Kannel, answering a keyword from a fake SMSC, with its spool store."""

import random
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from tests.benchmarks.load import CONNECTIONS, SECONDS, running
from tests.command import eventually, get
from tests.ports import free_port

CONFIGURATION = """
group = core
admin-port = {admin}
admin-interface = 127.0.0.1
admin-password = bench
smsbox-port = {boxes}
smsbox-interface = 127.0.0.1
store-type = spool
store-location = {folder}/spool
log-file = {folder}/bearerbox.log
log-level = 1

group = smsc
smsc = fake
port = {smsc}
connect-allow-ip = 127.0.0.1

group = smsbox
bearerbox-host = 127.0.0.1
log-file = {folder}/smsbox.log
log-level = 1

group = sms-service
keyword = saa
{answer}
catch-all = true
"""


@contextmanager
def kannel(folder, content_url=None):
    """Yields a function that measures its rate. The reply is fixed, or fetched from the URL."""
    if not Path("/usr/sbin/bearerbox").exists():
        sys.exit("This benchmark needs Kannel: apt install kannel")
    answer = 'text = "Saa: aurinkoista, +18 astetta."'
    if content_url:
        answer = f'get-url = "{content_url}?msisdn=%p&args=%r"'
    ports = {name: free_port() for name in ("admin", "boxes", "smsc")}
    (folder / "spool").mkdir(parents=True)
    file = folder / "kannel.conf"
    file.write_text(CONFIGURATION.format(folder=folder, answer=answer, **ports))
    quietly = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}

    def status():
        return get(f"http://127.0.0.1:{ports['admin']}/status.txt").text

    with running("/usr/sbin/bearerbox", "-v", 4, file, **quietly) as bearerbox:
        eventually(status)
        with running("/usr/sbin/smsbox", "-v", 4, file, **quietly):
            eventually(lambda: "smsbox:" in status())
            with socket.create_connection(("127.0.0.1", ports["smsc"]), timeout=30) as smsc:
                smsc.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                yield lambda: _rate(smsc)
        bearerbox.kill()  # its orderly shutdown is slow, and keeps nothing that we need


def _rate(smsc):
    def send(count):
        lines = (f"35845{random.randrange(10**6):07} 16233 text saa Turku\n" for _ in range(count))
        smsc.sendall("".join(lines).encode())

    def receive():
        data = smsc.recv(65536)
        assert data, "Kannel hung up"
        replies.extend(data)
        return data.count(b"\n")

    replies, start, answered, waiting = bytearray(), time.perf_counter(), 0, CONNECTIONS
    send(CONNECTIONS)
    while (seconds := time.perf_counter() - start) < SECONDS:
        send(count := receive())
        answered += count
    while waiting:
        waiting -= receive()
    assert replies.count(b"aurinkoista") == answered + CONNECTIONS
    return answered / seconds
