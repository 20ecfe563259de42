"""Reading a file in a process of its own, so that no file can slow a node or bring it down.

The child (`engine.files.child`) gets the file and an empty temporary one, and the reading to do on
its standard input. It writes the records into the temporary file in batches, and the node later
takes them a batch at a time. So the node never holds the file or all of its rows. On its standard
output the child says how far it has got, and at last how the reading came out.

A node runs one child at a time. Only a text file of a few kilobytes is read in the node itself,
since that takes less time than starting a process does.
"""

import asyncio
import io
import json
import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, asynccontextmanager, suppress
from typing import IO, Generic, TypeVar
from weakref import WeakKeyDictionary

import msgspec

from engine.errors import Refusal, Throttled, from_data, phrase
from engine.files import carrying, child
from engine.files.reader import Sink
from engine.files.spreadsheets import TOO_HEAVY
from engine.files.summary import Outcome
from engine.files.worksheets import checked_size, is_workbook

SMALL_BYTES = 4096
MOST_WAITING = 8
_PASSED_ON = ("PYTHON", "LD_")  # the variables that the reading child gets

Source = bytes | IO[bytes]
Progress = Callable[[int, int], Awaitable[None]]  # rows done, of how many
_Outcome = TypeVar("_Outcome", bound=Outcome)
_Record = TypeVar("_Record")


class Read(Generic[_Outcome]):
    """A file that has been read."""

    def __init__(self, outcome: _Outcome, records: IO[bytes]) -> None:
        self.outcome = outcome
        self._records = records

    def batches(self, kind: type[_Record]) -> Iterator[list[_Record]]:
        """Each is fit to be a transaction of its own, whose locks no callback waits long for."""
        decoder = msgspec.msgpack.Decoder(list[kind])  # type: ignore[valid-type]
        self._records.seek(0)
        while size := int.from_bytes(self._records.read(child.SIZE_BYTES)):
            yield decoder.decode(self._records.read(size))


class _Queue:
    def __init__(self) -> None:
        self.turn = asyncio.Lock()
        self.length = 0


_queues: WeakKeyDictionary[asyncio.AbstractEventLoop, _Queue] = WeakKeyDictionary()


def as_file(source: Source) -> IO[bytes]:
    return io.BytesIO(source) if isinstance(source, bytes) else source


@asynccontextmanager
async def read_isolated(
    source: Source,
    reading: Callable[[IO[bytes], Sink], _Outcome],
    outcome_type: type[_Outcome],
    progress: Progress,
) -> AsyncIterator[Read[_Outcome]]:
    """Runs `reading`, which must be fit to pickle. The records last until the block ends."""
    file = as_file(source)
    if checked_size(file) <= SMALL_BYTES and not is_workbook(file):
        sink = child.BatchWriter(in_memory := io.BytesIO(), lambda done, total: None)
        outcome = await asyncio.to_thread(reading, file, sink)
        sink.flush()
        yield Read(outcome, in_memory)
        return
    with tempfile.TemporaryFile() as records:
        async with turn():
            with ExitStack() as stack:
                if isinstance(file, io.BytesIO):
                    file.seek(0)
                    copy = stack.enter_context(tempfile.TemporaryFile())
                    await asyncio.to_thread(shutil.copyfileobj, file, copy)
                    file = copy
                file.flush()
                answer = await _run_child(file, records, reading, progress)
        yield Read(carrying.decode(answer, outcome_type), records)


@asynccontextmanager
async def turn() -> AsyncIterator[None]:
    """Waits until this node runs no other child."""
    queue = _queues.setdefault(asyncio.get_running_loop(), _Queue())
    if queue.length > MOST_WAITING:
        raise Throttled(
            phrase(
                "{most} files are already waiting to be read. Try again later.", most=MOST_WAITING
            )
        )
    queue.length += 1
    try:
        async with queue.turn:
            yield
    finally:
        queue.length -= 1


@asynccontextmanager
async def started(
    module: str, files: Sequence[IO[bytes]], job: object, environment: Mapping[str, str]
) -> AsyncIterator[asyncio.subprocess.Process]:
    """Runs a module of ours, with the files' descriptors as its arguments and the job as input."""
    descriptors = [file.fileno() for file in files]
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", module, *map(str, descriptors)),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.DEVNULL,
        pass_fds=descriptors,
        env={**environment, "PYTHONPATH": os.pathsep.join(each or "." for each in sys.path)},
    )
    try:
        assert process.stdin
        process.stdin.write(pickle.dumps(job))
        process.stdin.close()
        yield process
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()


async def _run_child(
    file: IO[bytes], records: IO[bytes], reading: object, progress: Progress
) -> bytes:
    no_secrets = {name: text for name, text in os.environ.items() if name.startswith(_PASSED_ON)}
    try:
        async with (
            started(child.__name__, [file, records], reading, no_secrets) as process,
            asyncio.timeout(child.MOST_SECONDS),
        ):
            assert process.stdout
            while (line := await process.stdout.readline()).startswith(child.PROGRESS):
                await progress(*map(int, line.split()[1:]))
            answer = await process.stdout.read()
            await process.wait()
    except TimeoutError:
        raise Refusal(
            phrase(
                "The file was not read in {most} minutes. Split it.", most=child.MOST_SECONDS // 60
            )
        ) from None
    if line == child.DONE and process.returncode == 0:
        return answer
    if line == child.REFUSED:
        raise Refusal(from_data(json.loads(answer)))
    if line == child.CRASHED or (process.returncode or 0) > 0:
        raise RuntimeError(f"The reader of files failed ({process.returncode}): {answer.decode()}")
    raise Refusal(TOO_HEAVY)  # the workbook library aborts when it is denied memory
