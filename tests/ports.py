"""Ports for servers that start later, or start again."""

import itertools
import os
from contextlib import suppress

from engine.errors import Refusal
from engine.server.server import free_address

# Below those that the kernel hands out, and apart for each worker, so that none is taken meanwhile.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw9")[2:]) % 10
_ports = itertools.cycle(range(11_000 + 2000 * _WORKER, 13_000 + 2000 * _WORKER))


def free_port():
    for port in itertools.islice(_ports, 2000):
        with suppress(Refusal):
            return free_address("127.0.0.1", port)[1]
    raise OSError("No port is free.")
