"""The backup file. Every later release must read what an earlier one wrote.

Format 1 is a gzip stream, whose checksum and length cover all of it:

    piippu backup 1
    the Header, as one line of JSON
    for each of its tables, the rows in PostgreSQL's COPY text format, in chunks:
        a line with the chunk's length, then that many bytes; a length of 0 ends the table
"""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import IO

import msgspec
from msgspec import Struct

from engine.errors import Refusal

FORMAT = 1
# How values are spelled in the rows, and no time limits, whatever the server's defaults are.
SESSION = {
    "DateStyle": "ISO, YMD",
    "IntervalStyle": "postgres",
    "TimeZone": "UTC",
    "extra_float_digits": "3",
    "synchronous_commit": "on",
    "statement_timeout": "0",
    "lock_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
}

_TITLE = b"piippu backup "
_CHUNK_BYTES = 2**20


class Header(Struct, frozen=True):
    taken_at: datetime
    was_in_use: bool  # by a node or another command
    migrations: dict[int, str]  # each version's digest
    tables: dict[str, list[str]]  # the columns, in the order of the rows' values
    sequences: dict[str, int]  # the last value of each that has been used


class Writer:
    def __init__(self, file: IO[bytes], header: Header) -> None:
        self._file = file
        self._packer = zlib.compressobj(level=1, wbits=16 + zlib.MAX_WBITS)
        self._write(b"%s%d\n%s\n" % (_TITLE, FORMAT, msgspec.json.encode(header)))

    async def add_rows(self, data: bytes) -> None:
        for start in range(0, len(data), _CHUNK_BYTES):
            chunk = data[start : start + _CHUNK_BYTES]
            self._write(b"%d\n%s" % (len(chunk), chunk))

    def end_table(self) -> None:
        self._write(b"0\n")

    def finish(self) -> None:
        """Without this, the file reads as cut short."""
        with _writing():
            self._file.write(self._packer.flush())
            self._file.flush()

    def _write(self, data: bytes) -> None:
        with _writing():
            self._file.write(self._packer.compress(data))


class Reader:
    def __init__(self, file: IO[bytes]) -> None:
        self._stream = gzip.GzipFile(fileobj=file, mode="rb")
        with _reading():
            try:
                title = self._stream.readline(len(_TITLE) + 10)
            except gzip.BadGzipFile:
                title = b""
            if not title.startswith(_TITLE):
                raise Refusal("This is not a Piippu backup.")
            if (found := int(title.removeprefix(_TITLE))) != FORMAT:
                self.skip_rest()
                raise Refusal(
                    f"The backup is newer than this Piippu: its format is {found}, "
                    f"and this code reads {FORMAT}. Upgrade Piippu."
                )
            self.header = msgspec.json.decode(self._stream.readline(_CHUNK_BYTES), type=Header)

    def rows(self) -> Iterator[bytes]:
        """The next table's."""
        with _reading():
            while length := int(self._stream.readline(10)):
                if not 0 < length <= _CHUNK_BYTES:
                    raise ValueError(length)
                yield self._stream.read(length)

    def finish(self) -> None:
        """Nothing read is to be trusted before this: the checksum is at the end."""
        with _reading():
            if self._stream.read(1):
                raise ValueError

    def skip_rest(self) -> None:
        """For when something has gone wrong, to find out whether damage was the cause."""
        with _reading():
            while self._stream.read(_CHUNK_BYTES):
                pass


@contextmanager
def _writing() -> Iterator[None]:
    """Further up, an OSError would be taken for a lost database."""
    try:
        yield
    except OSError as error:
        raise Refusal(f"The backup cannot be written: {error.strerror}.") from None


class Unreadable(Refusal):
    pass


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except EOFError:
        raise Unreadable("The backup is cut short. Nothing was restored.") from None
    except (gzip.BadGzipFile, zlib.error, ValueError, msgspec.DecodeError):
        raise Unreadable("The backup is damaged. Nothing was restored.") from None
    except OSError as error:
        raise Unreadable(f"The backup cannot be read: {error.strerror}.") from None
