"""A small web server for content and webhooks. `/50` answers after 50 ms, and `/0` at once.

`/count` tells how many of those it has answered.
"""

import asyncio
import re
import sys

import uvloop

_LENGTH = re.compile(rb"(?i)content-length: (\d+)")
answered = 0


class Partner(asyncio.Protocol):
    def connection_made(self, transport):
        self.transport, self.held = transport, b""

    def data_received(self, data):
        self.held += data
        head, is_whole, body = self.held.partition(b"\r\n\r\n")
        if not is_whole or ((length := _LENGTH.search(head)) and len(body) < int(length[1])):
            return
        self.held, path = b"", head.split(None, 2)[1].partition(b"?")[0][1:]
        if path == b"count":
            self.write(b"%d" % answered)
        elif path == b"0":
            self.answer()
        else:
            asyncio.get_running_loop().call_later(int(path) / 1000, self.answer)

    def answer(self):
        global answered
        answered += 1
        self.write(b"Saa: aurinkoista, +18 astetta.")

    def write(self, body):
        head = b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: %d\r\n\r\n"
        if not self.transport.is_closing():
            self.transport.write(head % len(body) + body)


async def main():
    loop = asyncio.get_running_loop()
    await loop.create_server(Partner, "127.0.0.1", int(sys.argv[1]), backlog=1024)
    await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(main())
