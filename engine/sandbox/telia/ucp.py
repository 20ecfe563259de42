"""The simulated centre's EMI/UCP 4.0 sessions, and its push connection to the customer."""

import asyncio
import ipaddress
import itertools
from contextlib import suppress
from datetime import datetime, timedelta

from engine.errors import Refusal
from engine.sandbox.network import Network
from engine.sandbox.simulator import Account
from engine.sandbox.telia.centre import Centre, Codes, Rejection
from engine.sandbox.telia.centre_content import Alphabet
from engine.sandbox.telia.centre_delivery import MAX_VALIDITY, ZONE, Outcome
from engine.sandbox.telia.centre_link import Link, Operation
from engine.sandbox.telia.ucp_deliver import SCTS, incoming, notification
from engine.sandbox.telia.ucp_submit import ALPHANUMERIC, read_submit
from engine.sandbox.telia.ucp_wire import (
    ALERT,
    ETX,
    SESSION,
    STX,
    SUBMIT,
    Error,
    Frame,
    Message,
    frame,
    joined,
    read_frame,
    to_hex,
)

_FIELD_COUNTS = {ALERT: 2, SUBMIT: len(Message.__struct_fields__), SESSION: 12}
_ANSWERS = ("A", "N")
_OVER_TCP = "0539"


class UcpSimulator(Centre):
    scheme = "ucp"
    rate_per_second = 20
    _codes = Codes(
        too_many_links=Error.NOT_ALLOWED,
        throttled=Error.NOT_ALLOWED,
        busy=Error.NOT_ALLOWED,
        bad_recipient=Error.ADC_INVALID,
        out_of_credits=Error.BARRED,
    )

    def __init__(self, account: Account, network: Network) -> None:
        super().__init__(account, network)
        self._stamps: dict[str, datetime] = {}
        self._pushes: set[asyncio.Task[None]] = set()

    async def push_to(self, host: str, port: int) -> None:
        """Connects once. While the connection lasts, messages and notifications go on it."""
        try:
            address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host)
        except ValueError:
            address = None
        if not address or not address.is_loopback:
            raise Refusal("A simulator connects only to this machine.")
        reader, writer = await asyncio.open_connection(str(address), port)
        link = self._link(writer)
        link.may_receive = True
        self._links.insert(0, link)

        async def attend() -> None:
            with suppress(OSError, asyncio.IncompleteReadError):
                await self._attend(reader, link)

        self._pushes.add(task := asyncio.create_task(attend()))
        task.add_done_callback(self._pushes.discard)
        self._queue.resume()

    @property
    def _own_number(self) -> str:
        """The customer's, for an AdC that nothing else gives."""
        return next(filter(str.isdigit, (self.account.login, *self.account.numbers)), "0000")

    def _link(self, writer: asyncio.StreamWriter) -> Link:
        trns = itertools.cycle(range(100))
        return Link(writer, trns, lambda trn, each: frame(trn, "O", each.code, each.body))

    def _keep_alive(self) -> Operation:
        return Operation(ALERT, joined(self._own_number, _OVER_TCP))

    def _incoming(
        self, msisdn: str, shortcode: str, alphabet: Alphabet, parts: list[bytes]
    ) -> list[Operation]:
        headers = [place.udh for place in self._places(len(parts))] if parts[1:] else [b""]
        return [
            incoming(msisdn, shortcode, self._stamp(f"{msisdn}>{shortcode}"), alphabet, udh, part)
            for udh, part in zip(headers, parts, strict=True)
        ]

    def _stamp(self, key: str) -> datetime:
        """An SCTS is all that names a message, so one that is taken moves on by a second."""
        stamp = self.network.clock.now().astimezone(ZONE).replace(microsecond=0, tzinfo=None)
        if last := self._stamps.get(key):
            stamp = max(stamp, last + timedelta(seconds=1))
        self._stamps[key] = stamp
        return stamp

    async def _step(self, reader: asyncio.StreamReader, link: Link) -> None:
        try:
            noise, start, data = (await reader.readuntil(ETX))[:-1].rpartition(STX)
        except asyncio.LimitOverrunError:
            self._blame("a frame without an end")
            link.close()
            return
        if noise or not start:
            self._blame("bytes outside a frame")
        if start and (received := read_frame(data)):
            self._hear(link, received)
        elif start:
            self._blame("a frame with an unreadable header")

    def _hear(self, link: Link, received: Frame) -> None:
        if received.is_result:
            self._hear_result(link, received)
            return
        self._note(f"{received.code:02}")
        if self.is_mute or not link.is_open:
            return
        try:
            self._obey(link, received)
        except Rejection as rejection:
            self._blame(rejection.violation)
            link.write(_result(received, "N", f"{rejection.code:02}", ""))
            if received.code == SESSION and not (link.is_logged_in or link.may_receive):
                link.close()

    def _hear_result(self, link: Link, result: Frame) -> None:
        is_ack = result.fields[:1] == ["A"]
        self._note(f"{result.code:02} {'ack' if is_ack else 'nack'}")
        count = 2 if is_ack and result.code // 10 != 5 else 3
        is_sound = not result.error and len(result.fields) == count and result.fields[0] in _ANSWERS
        if not is_sound:
            self._blame(f"a malformed result of {result.code:02}")
        link.answered(result.trn, result.code, is_ack and is_sound)

    def _obey(self, link: Link, received: Frame) -> None:
        code, fields = received.code, received.fields
        if received.error:
            raise Rejection(received.error, "a frame with a wrong length or checksum")
        if code not in _FIELD_COUNTS:
            raise Rejection(Error.NOT_SUPPORTED, f"the unsupported operation {code:02}")
        if len(fields) != _FIELD_COUNTS[code]:
            raise Rejection(Error.SYNTAX, f"a {code} with {len(fields)} fields")
        if code == SESSION:
            self._open_session(link, fields)
            link.write(_result(received, "A", ""))
        elif code == ALERT:
            link.write(_result(received, "A", "0000"))
        elif link.may_submit:
            self._confirm(link, _result(received, "A", *self._submit(Message(*fields))))
        else:
            raise Rejection(Error.NOT_ALLOWED, "a 51 without a login")

    def _open_session(self, link: Link, fields: list[str]) -> None:
        login, _, _, subtype, password, _, version = fields[:7]
        if link.is_logged_in:
            raise Rejection(Error.NOT_ALLOWED, "a second login on one connection")
        if subtype != "1":
            raise Rejection(Error.NOT_SUPPORTED, "a 60 that does not open a session")
        if version != "0100":
            raise Rejection(Error.SYNTAX, "a 60 whose VERS is not 0100")
        if (login, password) != (self.account.login, to_hex(self.account.password.encode())):
            raise Rejection(Error.AUTHENTICATION)
        self._log_in(link)

    def _submit(self, message: Message) -> tuple[str, str]:
        """The ack's fields: the validity period if it was shortened, and the id."""
        clock = self.network.clock
        submit = read_submit(message, now := clock.now())
        self._admit(submit)
        stamp = self._stamp(submit.msisdn)
        message_id = f"{message.adc}:{stamp:{SCTS}}"
        customer = self._own_number if message.otoa == ALPHANUMERIC else message.oadc

        def report(outcome: Outcome) -> Operation:
            recipient = self.network.written(message.adc)
            is_renamed = outcome is Outcome.DELIVERED and self.network.suffers("new_status")
            return notification(customer, recipient, stamp, outcome, clock.now(), is_renamed)

        self._courier.deliver(message_id, submit, report)
        latest = now + MAX_VALIDITY
        is_shortened = submit.expires_at and submit.expires_at > latest
        return f"{latest.astimezone(ZONE):%d%m%y%H%M}" if is_shortened else "", message_id


def _result(operation: Frame, *fields: str) -> bytes:
    return frame(operation.trn, "R", operation.code, joined(*fields))
