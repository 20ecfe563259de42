"""The tutorial and the README's own service, typed into bash as they are written.

Every `sh` block is run, in one shell. A `text` block is all that the block before it prints, except
that a line of `…` stands for any lines. Time is real, so the tutorial waits out its activation
window: no command or setting can shorten that.

These things differ from a reader's terminal:

1. Ports. Tests run side by side, so the node's and the simulator's default ports are replaced with
   free ones: in addresses, and by adding `--port` and `--url` where a command has its default.
2. Nothing is downloaded. `pip install .` does build and install a copy of the checkout, but it is
   set to use no index, and finds the dependencies and the build backend in the tests' environment.
   It takes htmx from the checkout, where the first installation put it.
3. The home folder is a temporary one, and the console's password comes from a pipe.
4. The README's `.venv` is made by `pip install .`, as its comment allows, and not by make. The
   command that stops its service is taken from the sentence that gives it.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import psutil
import pytest

from engine.cli import sandbox, serve
from tests.command import ROOT, program
from tests.docs.pages import blocks, section
from tests.ports import free_port

pytestmark = pytest.mark.slow

NEXT_STEP = "--- the next step ---"
HANG_SECONDS = 420


def steps_of(text):
    """Each block of commands, with the output that the page shows for it, if it does."""
    steps = []
    for language, content in blocks(text):
        if language == "sh":
            steps.append((content, None))
        else:
            assert language == "text", f"This block would go unchecked: {content}"
            steps[-1] = steps[-1][0], content
    return steps


def default_of(command, option):
    return next(each.default for each in command.params if each.name == option)


def on_free_ports(script):
    node, simulator = f"http://127.0.0.1:{free_port()}", f"http://127.0.0.1:{free_port()}"
    moved = {
        f"http://127.0.0.1:{default_of(serve.serve, 'port')}": node,
        default_of(sandbox.text, "url"): simulator,
    }

    def move(text):
        """An address that is not one of the commands' defaults is a fault of the page."""
        return re.sub(r"http://[\w.]+:\d+", lambda found: moved[found[0]], text)

    script = move(script).replace("piippu serve", f"piippu serve --port {node.split(':')[-1]}")
    return re.sub(r"piippu sandbox (text|phone)", rf"\g<0> --url {simulator}", script), move


def copy_checkout(to):
    for name in ("billing", "subscriptions", "engine", "sql", "docs"):
        shutil.copytree(ROOT / name, to / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "hatch_build.py"):
        shutil.copy(ROOT / name, to)


def environment(home):
    ours = ("PIIPPU_", "PIP_", "PYTHON", "XDG_")
    return {name: value for name, value in os.environ.items() if not name.startswith(ours)} | {
        "HOME": str(home),
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        # On this path no .pth file is read, so the checkout itself cannot be imported.
        "PYTHONPATH": sysconfig.get_path("purelib"),
        "PIP_CONFIG_FILE": os.devnull,
        "PIP_NO_INDEX": "1",
        "PIP_NO_BUILD_ISOLATION": "0",  # pip reads it backwards: 0 turns isolation off
    }


def run_in_bash(script, checkout, home):
    """What it printed. It stops at the first command that fails, and leaves no process behind."""
    output, errors = home / "output", home / "errors"
    with output.open("w") as stdout, errors.open("w") as stderr:
        shell = subprocess.Popen(
            [program("bash"), "-e", "-c", script],
            cwd=checkout,
            env=environment(home),
            stdin=subprocess.PIPE,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,
        )
    with suppress(subprocess.TimeoutExpired):
        shell.communicate(b"a long enough password\n", HANG_SECONDS)
    status, left = shell.poll(), stop_group(shell.pid)
    assert status == 0, output.read_text() + errors.read_text()
    assert not left, "The page leaves a process running."
    return output.read_text()


def stop_group(group):
    members = []
    for process in psutil.process_iter():
        with suppress(ProcessLookupError):
            if os.getpgid(process.pid) == group:
                members.append(process)
    with suppress(ProcessLookupError):
        os.killpg(group, signal.SIGTERM)
    psutil.wait_procs(members, 60)
    return members


def follow(steps, home):
    checkout = home / "checkout"
    copy_checkout(checkout)
    script, move = on_free_ports(f"\necho '{NEXT_STEP}'\n".join(typed for typed, _ in steps))
    sample = checkout / "docs" / "catalogue.toml"
    sample.write_text(move(sample.read_text()))

    outputs = run_in_bash(script, checkout, home).split(f"{NEXT_STEP}\n")

    assert any(shown for _, shown in steps)
    for (typed, shown), printed in zip(steps, outputs, strict=True):
        if shown:
            pattern = r"(?:.*\n)*".join(map(re.escape, shown.split("…\n")))
            assert re.fullmatch(pattern, printed), f"{typed}\nprinted:\n{printed}\nnot:\n{shown}"


def test_the_tutorial_works_as_it_is_written(tmp_path):
    now = datetime.now(ZoneInfo("Europe/Helsinki"))
    if (now + timedelta(seconds=HANG_SECONDS)).month != now.month:
        pytest.skip("the month may turn between the first purchase and the report")
    follow(steps_of((ROOT / "docs" / "tutorial.md").read_text()), tmp_path)


def test_the_readmes_own_service_makes_a_test_purchase(tmp_path):
    text = section((ROOT / "README.md").read_text(), "A service of your own")
    install = "python3 -m venv .venv\n.venv/bin/pip install ."
    [stop] = re.findall(r"`(kill .*?)`", text)
    follow([(install, None), *steps_of(text), (f"{stop}\nwait", None)], tmp_path)
