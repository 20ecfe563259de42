"""Our side of an SMPP session."""

from collections.abc import Sequence
from functools import partial

import smpp34

from engine.errors import flat_phrase
from engine.gateways.adapter import Accepted, Call, Refused, Sent, Subject, Unknown, refusal
from engine.gateways.client import Context
from engine.gateways.links.client import LinkClient, Role
from engine.gateways.links.link import Broken, Build, Frame, Link
from engine.gateways.smpp.pdus import (
    ANSWER,
    Code,
    Command,
    SmppFramer,
    Tag,
    first_string,
    name_of,
    pdu,
    status_in,
)
from engine.gateways.smpp.reading import HAS_HEADER, bases, matchable, read
from engine.gateways.smpp.settings import Smpp
from engine.sms.numbers import SenderType, sender_digits, sender_type
from engine.sms.packing import pack
from engine.sms.segments import Alphabet, Segment, coding_of, decode, segments, whole

_VERSION = 0x34
_SENDER_AT = 19  # after the header, an empty service_type, TON and NPI
_INTERNATIONAL = (1, 1)
_TON_AND_NPI = {
    SenderType.INTERNATIONAL: _INTERNATIONAL,
    SenderType.NATIONAL: (0, 1),
    SenderType.ALPHANUMERIC: (5, 0),
}
_BINDS = {
    Role.BOTH: Command.BIND_TRANSCEIVER,
    Role.SENDS: Command.BIND_TRANSMITTER,
    Role.RECEIVES: Command.BIND_RECEIVER,
}
_BUSY = (Code.THROTTLED, Code.MSGQFUL, Code.SYSERR, Code.INVBNDSTS, Code.X_T_APPN)
_REFUSALS: dict[int, str] = {
    Code.INVDSTADR: "number_refused",
    Code.INVMSGLEN: "too_long",
    **dict.fromkeys((Code.INVSRCADR, Code.INVSRCTON, Code.INVSRCNPI), "sender_refused"),
}


class SmppClient(LinkClient):
    def __init__(self, gateway: Smpp, context: Context) -> None:
        roles = [Role.BOTH] * gateway.connections
        if gateway.bind == "pair":
            roles = [*[Role.SENDS] * gateway.connections, Role.RECEIVES]
        super().__init__(gateway, context, gateway.window, roles)
        self._gateway = gateway

    async def recall(self, parts: Sequence[Sent]) -> set[str] | None:
        if not (links := self._senders()):
            return None
        stopped = set()
        for part in parts:  # one at a time, which leaves the window to the messages
            try:
                answer = await self._request_patiently(links[0], partial(_cancel, part))
            except Broken:
                return None
            if status_in(answer) == Code.OK:
                stopped.add(part.id)
        return stopped

    def _framer(self) -> SmppFramer:
        return SmppFramer()

    async def _log_in(self, link: Link, role: Role) -> None:
        account = self._gateway.login, self._context.secret("PASSWORD"), self._gateway.system_type
        answer = await link.request(lambda n: pdu(_BINDS[role], n, *account, _VERSION, 0, 0, ""))
        if status_in(answer) or answer.operation != _BINDS[role]:
            raise Broken(
                flat_phrase(
                    "the login as a {value} is refused: {value2}",
                    value=role.value,
                    value2=name_of(status_in(answer)),
                )
            )

    async def _log_out(self, link: Link) -> None:
        await link.request(partial(pdu, Command.UNBIND))

    def _keepalive(self, number: int) -> bytes:
        return pdu(Command.ENQUIRE_LINK, number)

    async def _answer(self, link: Link, frame: Frame) -> None:
        answer = partial(pdu, ANSWER | frame.operation, frame.number)
        match frame.operation:
            case Command.DELIVER_SM | Command.DATA_SM:
                [item] = read(self._gateway, Subject.FRAME, frame.raw)
                status = Code.OK if await self._commit(item) else Code.X_T_APPN
                await link.write(answer("", status=status))
            case Command.ENQUIRE_LINK:
                await link.write(answer())
            case Command.UNBIND:
                await link.finish_answering()
                await link.write(answer())
                link.close(flat_phrase("the other end unbound"), is_fault=False)
            case Command.ALERT_NOTIFICATION:
                pass  # it has no answer
            case _:
                await self._keep_unread(
                    frame.raw,
                    flat_phrase("its command_id is 0x{operation:X}", operation=frame.operation),
                )
                nack = ANSWER | Command.GENERIC_NACK
                await link.write(pdu(nack, frame.number, status=Code.INVCMDID))

    def _submits(self, call: Call, recipient: str, reference: int) -> list[Build]:
        alphabet = self._gateway.alphabet_for(call.text, call.extras)
        parts = segments(call.text, call.extras, reference, alphabet)
        as_payload = len(parts) > 1 and self._gateway.long_messages == "payload"
        if as_payload:
            parts = [whole(call.text, call.extras, alphabet)]
        coding = coding_of(alphabet, call.extras)
        parts = [self._as_the_centre_reads(part, alphabet, coding) for part in parts]
        return [partial(_submit, call, recipient, part, coding, as_payload) for part in parts]

    def _as_the_centre_reads(self, part: Segment, alphabet: Alphabet, coding: int) -> Segment:
        """Rewrites a part that has a septet in each byte, if the centre has another default."""
        if alphabet == "gsm" and self._gateway.default_alphabet == "gsm-packed":
            return Segment(part.header, pack(part.data, len(part.header)))
        if coding == 0 and (charset := self._gateway.default_charset):
            return Segment(part.header, decode(part.data, "gsm").encode(charset))
        return part

    def _why_busy(self, frame: Frame) -> str | None:
        return name_of(status) if (status := status_in(frame)) in _BUSY else None

    def _read_answer(self, frame: Frame, recipient: str) -> Accepted | Refused | Unknown:
        if status := status_in(frame):
            return refusal(_REFUSALS.get(status) or name_of(status))
        if frame.operation != Command.SUBMIT_SM:
            return Unknown()
        given = first_string(frame)[:64].strip()
        if not given:
            return Accepted(())
        return Accepted((matchable(given, bases(self._gateway)[0]),), spellings=(given,))


def _submit(
    call: Call, recipient: str, part: Segment, coding: int, as_payload: bool, number: int
) -> bytes:
    source_ton, source_npi = _TON_AND_NPI[sender_type(call.sender)]
    days, minutes = divmod(call.validity_minutes, 24 * 60)
    content = part.header + part.data
    sender = sender_digits(call.sender).encode("latin-1", "replace")
    encoded = smpp34.SubmitSm(
        "?" * len(sender),  # the library would write a name's ä in UTF-8
        recipient,
        b"" if as_payload else content,
        source_addr_ton=source_ton,
        source_addr_npi=source_npi,
        dest_addr_ton=_INTERNATIONAL[0],
        dest_addr_npi=_INTERNATIONAL[1],
        esm_class=HAS_HEADER if part.header else 0,
        protocol_id=int(call.extras.pid or "0", 16) if call.extras else 0,
        validity_period=f"0000{days:02}{minutes // 60:02}{minutes % 60:02}00000R",
        registered_delivery=1,
        data_coding=coding,
        tlvs=[smpp34.Tlv(Tag.MESSAGE_PAYLOAD, content)] * as_payload,
        sequence_number=number,
    ).encode()
    return encoded[:_SENDER_AT] + sender + encoded[_SENDER_AT + len(sender) :]


def _cancel(part: Sent, number: int) -> bytes:
    source = *_TON_AND_NPI[sender_type(part.sender)], sender_digits(part.sender)
    return pdu(Command.CANCEL_SM, number, "", part.id, *source, *_INTERNATIONAL, part.msisdn)
