"""Our side of a UCP session, whichever end opened it."""

import asyncio
import re
from functools import partial
from urllib.parse import urlsplit

import structlog

from engine.errors import flat_phrase
from engine.gateways.adapter import Accepted, Call, Refused, Subject, Unknown, refusal
from engine.gateways.client import Context
from engine.gateways.links.client import LinkClient, Role
from engine.gateways.links.link import Broken, Build, Frame, Link
from engine.gateways.ucp.frames import UcpFramer, fields_in, frame, is_intact
from engine.gateways.ucp.messages import (
    CALL_INPUT,
    DELIVER,
    NOTIFY,
    SUBMIT,
    message_id,
    read,
    submit_fields,
)
from engine.gateways.ucp.settings import Ucp
from engine.runtime.addresses import is_within
from engine.sms.segments import segments

_ALERT, _SESSION = 31, 60
_CHECKSUM, _NOT_SUPPORTED, _NOT_NOW = "01", "03", "04"
# 04 is also how a centre says that we are too fast.
_BUSY = {
    _CHECKSUM: "checksum error",
    _NOT_NOW: "operation not allowed",
    "07": "authentication failure",
    "08": "legitimisation code failure",
}
_REFUSALS = {
    "02": "syntax_error",
    _NOT_SUPPORTED: "not_supported",
    "05": "call_barred",
    "06": "number_refused",
    "22": "bad_validity",
    "23": "type_not_supported",
    "24": "too_long",
    "26": "type_not_supported",
}
_log = structlog.get_logger()


class UcpClient(LinkClient):
    def __init__(self, gateway: Ucp, context: Context) -> None:
        super().__init__(gateway, context, gateway.window, [Role.BOTH] * gateway.connections)
        self._gateway = gateway
        self._server: asyncio.Server | None = None
        self._pushing: list[Link] = []

    async def tend(self, *, is_in_charge: bool) -> None:
        """Every node listens, since the operator cannot know which one is in charge."""
        trouble = await self._listen() if self._gateway.listen and not self._server else None
        await super().tend(is_in_charge=is_in_charge)
        self.trouble = trouble or self.trouble

    async def close(self) -> None:
        if self._server:
            self._server.close()
        await asyncio.gather(super().close(), *map(self._leave, self._pushing))

    async def _listen(self) -> str | None:
        address = urlsplit(f"//{self._gateway.listen}")
        try:
            self._server = await asyncio.start_server(
                self._welcome, address.hostname, address.port, reuse_port=True
            )
        except OSError as error:
            return flat_phrase(
                "cannot listen on {listen}: {strerror}",
                listen=self._gateway.listen,
                strerror=error.strerror,
            )
        return None

    def _welcome(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        host = (writer.get_extra_info("peername") or [""])[0]
        if not is_within(host, self._gateway.allow_from):
            _log.warning("link_forbidden", gateway=self._context.name, host=host)
            writer.transport.abort()
            return
        self._pushing = [link for link in self._pushing if not link.why_closed]
        if len(self._pushing) >= self._gateway.connection_limit:  # the oldest is likely dead
            self._pushing.pop(0).close(flat_phrase("the operator has opened too many connections"))
        self._pushing.append(self._link((reader, writer)))

    def _framer(self) -> UcpFramer:
        return UcpFramer()

    async def _log_in(self, link: Link, role: Role) -> None:
        password = self._context.secret("PASSWORD").encode("latin-1", "replace").hex().upper()
        # A short number, in a private numbering plan, opens a session.
        fields = [self._gateway.login, "6", "5", "1", password, "", "0100", "", "", "", "", ""]
        match fields_in((await link.request(partial(frame, _SESSION, fields))).raw):
            case ["A", *_]:
                return
            case answer:
                raise Broken(flat_phrase("the login is refused: {value}", value=_error_in(answer)))

    def _keepalive(self, number: int) -> bytes:
        address = self._gateway.login if self._gateway.login.isdecimal() else "0000"
        return frame(_ALERT, [address, "0539"], number)

    async def _answer(self, link: Link, request: Frame) -> None:
        if not is_intact(request.raw):
            await self._keep_unread(request.raw, flat_phrase("its checksum is wrong"))
            fields = ["N", _CHECKSUM, ""]
        elif request.operation in (DELIVER, NOTIFY, CALL_INPUT):
            [item] = read(self._gateway, Subject.FRAME, request.raw)
            ack = ["A", ""] if request.operation == CALL_INPUT else ["A", "", ""]
            fields = ack if await self._commit(item) else ["N", _NOT_NOW, ""]
        elif request.operation in (_ALERT, _SESSION):  # one who pushes is known by their address
            fields = ["A", ""]
        else:
            await self._keep_unread(
                request.raw,
                flat_phrase("its operation is {operation:02}", operation=request.operation),
            )
            fields = ["N", _NOT_SUPPORTED, ""]
        await link.write(frame(request.operation, fields, request.number, is_answer=True))

    def _submits(self, call: Call, recipient: str, reference: int) -> list[Build]:
        return [
            partial(frame, SUBMIT, submit_fields(self._gateway, call, recipient, part))
            for part in segments(call.text, call.extras, reference)
        ]

    def _why_busy(self, frame: Frame) -> str | None:
        match fields_in(frame.raw):
            case ["N", code, *_] as fields if code in _BUSY:
                return _error_in(fields)
        return None

    def _read_answer(self, answer: Frame, recipient: str) -> Accepted | Refused | Unknown:
        match fields_in(answer.raw) if answer.operation == SUBMIT else None:
            case ["A", *said]:
                stamp = re.search(r":([0-9]{12})", "".join(said))
                return Accepted((message_id(recipient, stamp[1]),) if stamp else ())
            case ["N", code, *_] as fields:
                return refusal(_REFUSALS.get(code) or _error_in(fields))
        return Unknown()


def _error_in(fields: list[str]) -> str:
    code = re.sub(r"[^0-9]", "", "".join(fields[1:2]))[:2]
    explained = f"{code}, {_BUSY[code]}" if code in _BUSY else code
    return flat_phrase("UCP error {code}", code=explained)
