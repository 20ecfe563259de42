"""`piippu` on a clock that runs fast, so that a run need not wait through whole windows.

The run and all of its processes read the clock from one small file, so the run can change its
speed for all of them at once. The file lists the clock's legs, each with a speed of its own.
"""

import asyncio
import mmap
import os
import struct
import sys
import threading
import time
from datetime import UTC, datetime
from pathlib import Path

from engine.clock import Clock

VARIABLE = "CHAOS_CLOCK"

# The file's first byte is the number of the latest leg. A leg has the monotonic time at which it
# begins, the timestamp that the clock shows then, and its speed.
_LEG, _MOST_LEGS = struct.Struct("<ddd"), 256
_NOTICE_SECONDS = 0.2  # a leg is written before it begins, so that nobody sees time go back


class FastClock(Clock):
    def __init__(self, path):
        self.path = path
        with path.open("r+b") as file:
            self._shared = mmap.mmap(file.fileno(), 0)

    @classmethod
    def starting_at(cls, start, path):
        """It keeps real time until its speed is changed."""
        first_leg = _LEG.pack(time.monotonic(), start.timestamp(), 1)
        path.write_bytes(b"\0" + first_leg.ljust(_MOST_LEGS * _LEG.size, b"\0"))
        return cls(path)

    def now(self):
        return datetime.fromtimestamp(self._timestamp_at(time.monotonic()), UTC)

    def _timestamp_at(self, moment):
        for leg in range(self._shared[0], -1, -1):
            begins_at, timestamp, speed = _LEG.unpack_from(self._shared, 1 + leg * _LEG.size)
            if begins_at <= moment:
                break
        return timestamp + (moment - begins_at) * speed

    async def change_speed(self, speed):
        leg, begins_at = self._shared[0] + 1, time.monotonic() + _NOTICE_SECONDS
        timestamp = self._timestamp_at(begins_at)
        _LEG.pack_into(self._shared, 1 + leg * _LEG.size, begins_at, timestamp, speed)
        self._shared[0] = leg
        await asyncio.sleep(_NOTICE_SECONDS)


def _die_with_the_run():
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    from engine.cli.main import main

    Clock.now = FastClock(Path(os.environ[VARIABLE])).now
    if sys.argv[1] == "serve":
        threading.Thread(target=_die_with_the_run, daemon=True).start()
    main()
