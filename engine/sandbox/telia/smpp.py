"""The simulated centre's SMPP 3.4 sessions."""

import asyncio
import itertools
import secrets
from typing import Literal

from msgspec.structs import replace

from engine.sandbox.network import Network
from engine.sandbox.simulator import Account
from engine.sandbox.telia.centre import Centre, Codes, Rejection
from engine.sandbox.telia.centre_content import Alphabet
from engine.sandbox.telia.centre_delivery import Outcome
from engine.sandbox.telia.centre_link import Link, Operation
from engine.sandbox.telia.records import UNLISTED_STATUS
from engine.sandbox.telia.smpp_deliver import USUAL, LongForm, ReceiptForm, incoming, receipt
from engine.sandbox.telia.smpp_submit import read_submit
from engine.sandbox.telia.smpp_wire import (
    HEADER,
    MAX_PDU_BYTES,
    MAX_SEQUENCE,
    NAMES,
    RESPONSE,
    VERSION,
    Command,
    Fields,
    Status,
    Tag,
    pdu,
    string,
    tlv,
)

IdFormat = Literal["same", "hex_then_decimal", "decimal_then_hex"]

_BINDS = (Command.BIND_RECEIVER, Command.BIND_TRANSMITTER, Command.BIND_TRANSCEIVER)
_GREETING = string("MultiSMS") + tlv(Tag.SC_INTERFACE_VERSION, bytes((VERSION,)))


class SmppSimulator(Centre):
    scheme = "smpp"
    rate_per_second = 10
    _codes = Codes(
        too_many_links=Status.BINDFAIL,
        throttled=Status.THROTTLED,
        busy=Status.MSGQFUL,
        bad_recipient=Status.INVDSTADR,
        out_of_credits=Status.SUBMITFAIL,
        vendors_own=0x401,
    )

    def __init__(self, account: Account, network: Network) -> None:
        super().__init__(account, network)
        self.receipts: ReceiptForm = "both"
        self.id_format: IdFormat = "same"
        self.long_incoming: LongForm = "udh"
        self.habits = USUAL
        # In hex these have a leading zero and a letter, which is where ids fail to match.
        self._serial = itertools.count(0x0A000000 + secrets.randbelow(0x04000000))

    def _link(self, writer: asyncio.StreamWriter) -> Link:
        numbers = (count % MAX_SEQUENCE + 1 for count in itertools.count())
        return Link(writer, numbers, lambda number, each: pdu(each.code, 0, number, each.body))

    def _keep_alive(self) -> Operation:
        return Operation(Command.ENQUIRE_LINK)

    def _incoming(
        self, msisdn: str, shortcode: str, alphabet: Alphabet, parts: list[bytes]
    ) -> list[Operation]:
        places, default = self._places(len(parts)), self.account.default_alphabet
        return incoming(
            msisdn, shortcode, alphabet, parts, places, self.long_incoming, self.habits, default
        )

    async def _step(self, reader: asyncio.StreamReader, link: Link) -> None:
        size, command, status, sequence = HEADER.unpack(await reader.readexactly(HEADER.size))
        if not HEADER.size <= size <= MAX_PDU_BYTES:
            self._blame("an impossible command_length")
            if not self.is_mute:
                link.write(pdu(Command.GENERIC_NACK, Status.INVCMDLEN, sequence))
            link.close()  # there is no telling where the next PDU starts
            return
        body = await reader.readexactly(size - HEADER.size)
        self._note(NAMES.get(command) or f"{command:#010x}")
        if command & RESPONSE:
            link.answered(sequence, command ^ RESPONSE, status == 0)
        elif link.is_open and not self.is_mute:
            if status or not 1 <= sequence <= MAX_SEQUENCE:
                self._blame(f"a request with status {status} and sequence number {sequence}")
            try:
                self._obey(link, command, sequence, body)
            except Rejection as rejection:
                self._blame(rejection.violation)
                is_unknown = command not in NAMES or command == Command.DELIVER_SM
                answer = Command.GENERIC_NACK if is_unknown else command | RESPONSE
                link.write(pdu(answer, rejection.code, sequence))
                if command in _BINDS and not link.is_logged_in:
                    link.close()

    def _obey(self, link: Link, command: int, sequence: int, body: bytes) -> None:
        def answer(body: bytes = b"") -> bytes:
            return pdu(command | RESPONSE, 0, sequence, body)

        match command:
            case Command.SUBMIT_SM if link.may_submit:
                self._confirm(link, answer(string(self._submit(body))))
            case Command.CANCEL_SM if link.may_submit:
                self._cancel(Fields(body))
                link.write(answer())
            case Command.ENQUIRE_LINK:
                link.write(answer())
            case Command.UNBIND if link.is_logged_in:
                link.write(answer())
                link.close()
            case Command.SUBMIT_SM | Command.CANCEL_SM | Command.UNBIND:
                raise Rejection(Status.INVBNDSTS, f"{NAMES[command]} without the bind for it")
            case _ if command in _BINDS:
                self._bind(link, command, Fields(body))
                link.write(answer(_GREETING))
            case _:
                raise Rejection(Status.INVCMDID, f"the unsupported command {command:#010x}")

    def _bind(self, link: Link, command: int, fields: Fields) -> None:
        if link.is_logged_in:
            raise Rejection(Status.ALYBND, "a second bind on one connection")
        login, password, _ = fields.string(), fields.string(), fields.string()
        (version,), _ = fields.octets(1), fields.address()
        if version != VERSION:
            raise Rejection(Status.BINDFAIL, f"the interface_version {version:#04x}")
        if login != self.account.login:
            raise Rejection(Status.INVSYSID)
        if password != self.account.password:
            raise Rejection(Status.INVPASWD)
        self._log_in(
            link,
            may_submit=command != Command.BIND_RECEIVER,
            may_receive=command != Command.BIND_TRANSMITTER,
        )

    def _submit(self, body: bytes) -> str:
        clock = self.network.clock
        submit = read_submit(body, submitted_at := clock.now(), self.account.default_alphabet)
        self._admit(submit)
        answered_id, reported_id = self._new_ids()

        def report(outcome: Outcome) -> Operation:
            habits, form = self.habits, self.receipts
            if self.network.suffers("new_status"):  # the parameter could not have a new word
                habits, form = replace(habits, delivered_word=UNLISTED_STATUS), "text"
            about = replace(submit, msisdn=self.network.written(submit.msisdn))
            return receipt(reported_id, about, outcome, submitted_at, clock.now(), form, habits)

        self._courier.deliver(answered_id, submit, report)
        return answered_id

    def _new_ids(self) -> tuple[str, str]:
        serial = next(self._serial)
        if self.id_format == "hex_then_decimal":
            return f"{serial:08x}", str(serial)
        if self.id_format == "decimal_then_hex":
            return str(serial), f"{serial:X}"
        return (same := str(10**18 + serial)), same

    def _cancel(self, fields: Fields) -> None:
        _, message_id = fields.string(), fields.string()
        sender, msisdn = fields.address()[2], fields.address()[2]
        if not self._courier.cancel(message_id, sender, msisdn):
            raise Rejection(Status.CANCELFAIL)
