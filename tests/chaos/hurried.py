"""`piippu` on a clock that runs fast, so that a run need not wait through whole windows."""

import os
import sys
import threading
import time
from datetime import datetime, timedelta

from engine.clock import Clock

VARIABLE = "CHAOS_CLOCK"


class FastClock(Clock):
    """Every process that is given the same `setting` reads the same time."""

    def __init__(self, start, speed, origin):
        self._start, self._speed, self._origin = start, speed, origin
        self.setting = f"{start.isoformat()} {speed} {origin}"

    def now(self):
        return self._start + timedelta(seconds=(time.monotonic() - self._origin) * self._speed)


def _die_with_the_run():
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    from engine.cli.main import main

    start, speed, origin = os.environ[VARIABLE].split()
    Clock.now = FastClock(datetime.fromisoformat(start), float(speed), float(origin)).now
    if sys.argv[1] == "serve":
        threading.Thread(target=_die_with_the_run, daemon=True).start()
    main()
