"""Writing a deliver_sm or a data_sm: a handset's message, or a receipt."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from engine.sandbox.telia.centre_content import Alphabet, Place, gsm_bytes
from engine.sandbox.telia.centre_delivery import ZONE, Outcome, Submit
from engine.sandbox.telia.centre_link import Operation
from engine.sandbox.telia.smpp_alphabets import to_customer
from engine.sandbox.telia.smpp_submit import HAS_UDH
from engine.sandbox.telia.smpp_wire import Command, Tag, string, tlv

ReceiptForm = Literal["text", "tlv", "both"]
LongForm = Literal["udh", "sar", "payload"]

_IS_RECEIPT = 0x04
_GSM_NETWORK = b"\x03"
_STATES = {  # stat, message_state, err
    Outcome.BUFFERED: ("ENROUTE", 1, 27),
    Outcome.DELIVERED: ("DELIVRD", 2, 0),
    Outcome.EXPIRED: ("EXPIRED", 3, 27),
    Outcome.DELETED: ("DELETED", 4, 61),
    Outcome.UNKNOWN_SUBSCRIBER: ("UNDELIV", 5, 1),
}


class Habits(Struct, frozen=True):
    """The ways in which real centres differ from the usual one."""

    uses_data_sm: bool = False  # in place of deliver_sm
    swaps_addresses: bool = True  # a receipt comes from the recipient, and goes to the sender
    marks_receipts: bool = True  # in esm_class
    counts_parts: bool = True  # a receipt's text has sub: and dlvr:
    puts_stat_last: bool = False  # after text:
    delivered_word: str = "DELIVRD"
    undeliverable_word: str = "UNDELIV"


USUAL = Habits()


def incoming(
    msisdn: str,
    shortcode: str,
    alphabet: Alphabet,
    parts: list[bytes],
    places: list[Place],
    form: LongForm,
    habits: Habits = USUAL,
    default_alphabet: str = "gsm",
) -> list[Operation]:
    def deliver(data: bytes, udh: bytes = b"", options: bytes = b"") -> Operation:
        if alphabet is Alphabet.GSM:
            data = to_customer(default_alphabet, data, len(udh))
        if form == "payload" and len(parts) > 1:
            data, options = b"", tlv(Tag.MESSAGE_PAYLOAD, data)
        addresses = _address(msisdn) + _address(shortcode)
        return _pdu(habits, addresses, HAS_UDH if udh else 0, alphabet, udh + data, options)

    if len(parts) == 1 or form == "payload":
        return [deliver(b"".join(parts))]
    return [
        deliver(part, udh=place.udh) if form == "udh" else deliver(part, options=_sar(place))
        for place, part in zip(places, parts, strict=True)
    ]


def receipt(
    message_id: str,
    submit: Submit,
    outcome: Outcome,
    submitted_at: datetime,
    now: datetime,
    form: ReceiptForm,
    habits: Habits = USUAL,
) -> Operation:
    _, state, error = _STATES[outcome]
    text = options = b""
    if form != "tlv":
        text = _receipt_text(message_id, submit, outcome, submitted_at, now, habits)
    if form != "text":
        options = tlv(Tag.RECEIPTED_MESSAGE_ID, string(message_id))
        options += tlv(Tag.MESSAGE_STATE, bytes((state,)))
        if error:
            options += tlv(Tag.NETWORK_ERROR_CODE, _GSM_NETWORK + error.to_bytes(2))
    recipient, sender = _address(submit.msisdn), _address(submit.sender)
    addresses = recipient + sender if habits.swaps_addresses else sender + recipient
    esm_class = _IS_RECEIPT if habits.marks_receipts else 0
    return _pdu(habits, addresses, esm_class, Alphabet.GSM, text, options)


def _receipt_text(
    message_id: str,
    submit: Submit,
    outcome: Outcome,
    submitted_at: datetime,
    now: datetime,
    habits: Habits,
) -> bytes:
    stat, _, error = _STATES[outcome]
    stat = {"DELIVRD": habits.delivered_word, "UNDELIV": habits.undeliverable_word}.get(stat, stat)
    counts = f" sub:001 dlvr:{int(outcome is Outcome.DELIVERED):03}" if habits.counts_parts else ""
    start = (
        f"id:{message_id}{counts} submit date:{submitted_at.astimezone(ZONE):%y%m%d%H%M}"
        f" done date:{now.astimezone(ZONE):%y%m%d%H%M}"
    ).encode()
    verdict, quote = f" stat:{stat} err:{error:03}".encode(), b" text:"
    if submit.content.alphabet is not Alphabet.BINARY:
        quote += gsm_bytes(submit.content.text[:20], "replace")
    return start + (quote + verdict if habits.puts_stat_last else verdict + quote)


def _sar(place: Place) -> bytes:
    return (
        tlv(Tag.SAR_MSG_REF_NUM, place.reference.to_bytes(2))
        + tlv(Tag.SAR_TOTAL_SEGMENTS, bytes((place.total,)))
        + tlv(Tag.SAR_SEGMENT_SEQNUM, bytes((place.number,)))
    )


def _address(address: str) -> bytes:
    """Writes an address after its type of number and its numbering plan."""
    if not address.isdigit():
        ton, npi = 5, 0
    elif len(address) <= 6:
        ton, npi = 0, 1
    else:
        is_national = address.startswith("0") or len(address) <= 8
        ton, npi = 2 if is_national else 1, 1
    return bytes((ton, npi)) + string(address)


def _pdu(
    habits: Habits,
    addresses: bytes,
    esm_class: int,
    alphabet: Alphabet,
    data: bytes,
    options: bytes,
) -> Operation:
    if habits.uses_data_sm:  # it has no short_message, and few of the flags
        payload = tlv(Tag.MESSAGE_PAYLOAD, data) if data else b""
        flags = bytes((esm_class, 0, alphabet))
        return Operation(Command.DATA_SM, b"\0" + addresses + flags + payload + options)
    flags = bytes((esm_class, 0, 0, 0, 0, 0, 0, alphabet, 0, len(data)))
    return Operation(Command.DELIVER_SM, b"\0" + addresses + flags + data + options)
