"""A Steam and an SMPP centre that accept everything, and do as little as they can."""

import asyncio
import itertools
import re
import struct
import sys
import time

import uvloop

DELAY_SECONDS = float(sys.argv[3])
ids = itertools.count(time.time_ns())
tally = {"count": 0, "first": 0.0, "last": 0.0}


def note(count):
    tally["last"] = time.monotonic()
    tally["first"] = tally["first"] or tally["last"]
    tally["count"] += count


class Sink(asyncio.Protocol):
    def connection_made(self, transport):
        self.transport, self.held = transport, b""


class Steam(Sink):
    def data_received(self, data):
        self.held += data
        head, is_whole, body = self.held.partition(b"\r\n\r\n")
        length = re.search(rb"(?i)content-length: (\d+)", head)
        if not is_whole or (length and len(body) < int(length[1])):
            return
        self.held = b""
        if head.startswith(b"GET"):
            answer = b"%d %f %f" % tuple(tally.values())
            if b"/reset" in head:
                tally.update(count=0, first=0.0)
        else:
            numbers = re.findall(rb"msisdn=(\d+)", body)
            if b"charge=0" not in body:  # a reminder is not part of the push
                note(len(numbers))
            answer = (
                b"<delivery-report><accepted><recipients>%b</recipients></accepted>"
                % b"".join(
                    b'<recipient id="x.%b.%d" parsed="%b">%b</recipient>' % (n, next(ids), n, n)
                    for n in numbers
                )
            )
            answer += b"</delivery-report>"
        whole = b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(answer), answer)
        if DELAY_SECONDS and not head.startswith(b"GET"):
            asyncio.get_running_loop().call_later(DELAY_SECONDS, self.transport.write, whole)
        else:
            self.transport.write(whole)


class Smpp(Sink):
    def data_received(self, data):
        held, at, answers = self.held + data, 0, []
        while len(held) - at >= 16:
            length, command, _, number = struct.unpack_from(">IIII", held, at)
            if len(held) - at < length:
                break
            at += length
            body = b"%x\0" % next(ids) if command in (4, 9) else b""
            answers.append(struct.pack(">IIII", 16 + len(body), command | 2**31, 0, number) + body)
            if command == 4:
                note(1)
        self.held = held[at:]
        self.transport.write(b"".join(answers))


async def main():
    for protocol, port in zip((Smpp, Steam), sys.argv[1:3], strict=True):
        await asyncio.get_running_loop().create_server(protocol, "127.0.0.1", int(port))
    await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(main())
