"""Running the installed command, as a user would."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest

from tests.ports import free_port
from tests.world import SECRETS

ROOT = Path(__file__).parents[1]
CATALOGUE_FILE = ROOT / "tests" / "data" / "catalogue.toml"


def program(*names):
    """Its path. Without it the test is skipped, unless PIIPPU_TEST_TOOLS is `required`."""
    found = next(filter(None, map(shutil.which, names)), None)
    if not found and os.environ.get("PIIPPU_TEST_TOOLS") != "required":
        pytest.skip(f"{names[0]} is not installed")
    assert found, f"{names[0]} is not installed"
    return found


def eventually(look, seconds=60):
    """Waits for another process. The limit is for a hang, and measures nothing."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if found := look():
                return found
        time.sleep(0.05)
    raise TimeoutError(look)


def get(url, **options):
    return httpx.get(url, trust_env=False, verify=False, **options)


class Piippu:
    def __init__(self, folder, program=None, **environ):
        self.folder = folder
        self.program = program or [str(Path(sys.executable).with_name("piippu"))]
        outside = {k: v for k, v in os.environ.items() if not k.startswith("PIIPPU_")}
        self.environ = outside | SECRETS | {"PIIPPU_DATA_DIR": str(folder / "data")} | environ

    def attempt(self, *arguments, typed=""):
        done = subprocess.run(
            [*self.program, *map(str, arguments)],
            env=self.environ,
            cwd=self.folder,
            capture_output=True,
            text=True,
            input=typed,
            timeout=120,
        )
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def run(self, *arguments):
        done = self.attempt(*arguments)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def refusal(self, *arguments):
        done = self.attempt(*arguments)
        assert done.returncode != 0
        return done.stderr

    @contextmanager
    def started(self, *arguments):
        log = self.folder / f"output-{time.monotonic_ns()}"
        with log.open("wb") as output:
            process = subprocess.Popen(
                [*self.program, *map(str, arguments)],
                env=self.environ,
                cwd=self.folder,
                stdout=output,
                stderr=output,
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
            )
        process.output = log.read_text
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGINT)  # as Ctrl-C does
            process.wait(60)

    @contextmanager
    def serving(self, *arguments, port=0):
        port = port or free_port()
        with self.started("serve", "--port", port, *arguments) as process:
            process.url, process.port = f"http://127.0.0.1:{port}", port
            eventually(
                lambda: process.poll() is not None or get(f"{process.url}/readyz").is_success
            )
            assert process.poll() is None, process.output()
            yield process
