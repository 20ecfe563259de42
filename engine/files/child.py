"""The process in which a file is read. `isolation` starts it, and says how the two talk."""

import json
import os
import pickle
import resource
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

import msgspec

from engine.errors import Refusal, phrase, to_data
from engine.files import carrying
from engine.files.spreadsheets import unpacked_bytes
from engine.files.worksheets import is_workbook

MOST_MEMORY_BYTES, MOST_SECONDS = 768 * 2**20, 30 * 60
# A workbook gets memory by its size, so that a small one with a trick in it is stopped early.
_WORKBOOK_BASE_BYTES, _MEMORY_PER_UNPACKED_BYTE = 160 * 2**20, 10

BATCH_RECORDS, SIZE_BYTES = 1000, 4
PROGRESS, DONE, REFUSED, CRASHED = b"progress ", b"done\n", b"refused\n", b"crashed\n"


class BatchWriter:
    """Writes records to a file in batches, each with its size before it."""

    def __init__(self, file: IO[bytes], report: Callable[[int, int], None]) -> None:
        self._file = file
        self._report = report
        self._batch: list[object] = []

    def add(self, record: object) -> None:
        self._batch.append(record)
        if len(self._batch) == BATCH_RECORDS:
            self.flush()

    def progress(self, done: int, total: int) -> None:
        self._report(done, total)

    def flush(self) -> None:
        if self._batch:
            encoded = msgspec.msgpack.encode(self._batch)
            self._file.write(len(encoded).to_bytes(SIZE_BYTES) + encoded)
            self._batch.clear()
        self._file.flush()


def main(file: IO[bytes], records: IO[bytes]) -> None:
    give_way_to_the_node()
    try:
        reading = pickle.load(sys.stdin.buffer)
        _limit(resource.RLIMIT_AS, MOST_MEMORY_BYTES)
        if is_workbook(file):
            allowed = _WORKBOOK_BASE_BYTES + _MEMORY_PER_UNPACKED_BYTE * unpacked_bytes(file)
            _limit(resource.RLIMIT_AS, allowed)
        sink = BatchWriter(records, lambda done, total: _say(PROGRESS, b"%d %d\n" % (done, total)))
        outcome = reading(file, sink)
        sink.flush()
        _say(DONE, carrying.encode(outcome))
    except Refusal as refusal:
        _refuse(refusal)
    except MemoryError:
        os.abort()  # as the workbook library does
    except Exception:
        _say(CRASHED, traceback.format_exc().encode(errors="replace"))
    except BaseException:  # a panic of the workbook library is no `Exception`
        _refuse(Refusal(phrase("The workbook is damaged, or too large to read. Save it as CSV.")))


def _refuse(refusal: Refusal) -> None:
    _say(REFUSED, json.dumps(to_data(refusal)).encode())


def give_way_to_the_node() -> None:
    os.nice(5)  # at the lowest priority, a busy node would leave it no time at all
    _limit(resource.RLIMIT_CPU, MOST_SECONDS)  # in case the node is not there to end us
    _limit(resource.RLIMIT_CORE, 0)
    with suppress(OSError):  # if the machine runs out of memory, it is this process that goes
        Path("/proc/self/oom_score_adj").write_text("1000")


def _limit(what: int, most: int) -> None:
    """Lowers a limit, and never raises one."""
    present = [each for each in resource.getrlimit(what) if each != resource.RLIM_INFINITY]
    lowest = min([most, *present])
    resource.setrlimit(what, (lowest, lowest))


def _say(word: bytes, rest: bytes) -> None:
    sys.stdout.buffer.write(word + rest)
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    main(os.fdopen(int(sys.argv[1]), "rb"), os.fdopen(int(sys.argv[2]), "wb"))
