"""Sending by mail: as little of SMTP as a client needs, and the fields in a mail's body."""

import asyncio
import email
import email.policy
from collections.abc import Callable, Iterator
from contextlib import suppress
from urllib.parse import unquote_plus

from engine.sandbox.network import Network

_CHARSETS = ("iso-8859-15", "iso-8859-1", "utf-8", "us-ascii")
_MAX_LINE_BYTES = 1000  # RFC 5321, with the line's end
_MAX_LINES = 1000


class BadMail(Exception):
    pass


def read_fields(mail: bytes) -> Iterator[tuple[str, str]]:
    """In the mail's order. The last is the text, under its name in HTTP: `message`."""
    lines = _body(mail).replace("\r\n", "\n").removesuffix("\n").split("\n")
    for place, line in enumerate(lines):
        name, colon, value = line.partition(":")
        if colon and name in ("text", "urltext"):
            rest = [value, *lines[place + 1 :]]
            yield "message", "\n".join(rest) if name == "text" else unquote_plus("".join(rest))
            return
        if colon:
            yield name.strip(), value.strip()
    raise BadMail("a mail has neither text nor urltext")


def _body(mail: bytes) -> str:
    message = email.message_from_bytes(mail, policy=email.policy.default)
    charset = message.get_content_charset("us-ascii")
    payload = message.get_payload(decode=True)
    is_plain = message.get_content_type() == "text/plain" and charset in _CHARSETS
    if is_plain and isinstance(payload, bytes):
        with suppress(UnicodeDecodeError):
            return payload.decode(charset)
    raise BadMail("a mail is not plain text in an accepted charset")


class MailServer:
    """Takes mail for any address, and passes none on."""

    def __init__(self, network: Network, take: Callable[[bytes], None]) -> None:
        self._network = network
        self._take = take

    async def converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        last = ""  # the latest command that moved the conversation on
        answer: str | None = "220 localhost ESMTP"
        with suppress(asyncio.LimitOverrunError):
            while answer:
                writer.write(f"{answer}\r\n".encode())
                await writer.drain()
                if last == "QUIT":
                    return
                verb = (await reader.readuntil(b"\r\n"))[:4].decode("latin-1").upper()
                match verb, last:
                    case "EHLO", _:
                        last, answer = "HELO", "250-localhost\r\n250 8BITMIME"
                    case ("HELO", _) | ("MAIL", "HELO") | ("RCPT", "MAIL" | "RCPT"):
                        last, answer = verb, "250 OK"
                    case "DATA", "RCPT":
                        writer.write(b"354 Go on\r\n")
                        last, answer = "HELO", await self._data(reader)
                    case "MAIL" | "RCPT" | "DATA", _:
                        answer = "503 Out of order"
                    case "RSET", _:
                        last, answer = last and "HELO", "250 OK"
                    case "NOOP", _:
                        answer = "250 OK"
                    case "QUIT", _:
                        last, answer = verb, "221 Bye"
                    case _:
                        answer = "502 Not implemented"

    async def _data(self, reader: asyncio.StreamReader) -> str | None:
        """None ends the connection without an answer."""
        network = self._network
        lines: list[bytes] = []
        while (line := await reader.readuntil(b"\r\n")) != b".\r\n":
            if len(lines) <= _MAX_LINES:
                lines.append(line.removeprefix(b"."))
        if len(lines) > _MAX_LINES or any(len(line) > _MAX_LINE_BYTES for line in lines):
            network.violations.append("Zoner: a mail, or a line in it, is too long")
            return "552 Too long"
        if network.suffers("fail"):
            return "451 Try again later"
        self._take(b"".join(lines))
        if network.suffers("hang"):
            while await reader.read(65536):
                pass
            return None
        # An SMTP error promises that the mail was not taken, so a late failure can only hang up.
        is_cut = network.suffers("drop") or network.suffers("fail_after")
        return None if is_cut else "250 Queued"
