"""Writing a deliver_sm: a handset's message, or a receipt."""

from datetime import datetime
from typing import Literal

from engine.sandbox.telia.centre_content import Alphabet, Place, gsm_bytes
from engine.sandbox.telia.centre_delivery import ZONE, Outcome, Submit
from engine.sandbox.telia.centre_link import Operation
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


def incoming(
    msisdn: str,
    shortcode: str,
    alphabet: Alphabet,
    parts: list[bytes],
    places: list[Place],
    form: LongForm,
) -> list[Operation]:
    def deliver(esm_class: int, data: bytes, options: bytes = b"") -> Operation:
        return _deliver_sm(msisdn, shortcode, esm_class, alphabet, data, options)

    if len(parts) == 1:
        return [deliver(0, parts[0])]
    if form == "payload":
        return [deliver(0, b"", tlv(Tag.MESSAGE_PAYLOAD, b"".join(parts)))]
    return [
        deliver(HAS_UDH, place.udh + part) if form == "udh" else deliver(0, part, _sar(place))
        for place, part in zip(places, parts, strict=True)
    ]


def receipt(
    message_id: str,
    submit: Submit,
    outcome: Outcome,
    submitted_at: datetime,
    now: datetime,
    form: ReceiptForm,
) -> Operation:
    stat, state, error = _STATES[outcome]
    text = options = b""
    if form != "tlv":
        content = submit.content
        text = (
            f"id:{message_id} sub:001 dlvr:{int(outcome is Outcome.DELIVERED):03}"
            f" submit date:{submitted_at.astimezone(ZONE):%y%m%d%H%M}"
            f" done date:{now.astimezone(ZONE):%y%m%d%H%M} stat:{stat} err:{error:03} text:"
        ).encode()
        if content.alphabet is not Alphabet.BINARY:
            text += gsm_bytes(content.text[:20], "replace")
    if form != "text":
        options = tlv(Tag.RECEIPTED_MESSAGE_ID, string(message_id))
        options += tlv(Tag.MESSAGE_STATE, bytes((state,)))
        if error:
            options += tlv(Tag.NETWORK_ERROR_CODE, _GSM_NETWORK + error.to_bytes(2))
    return _deliver_sm(submit.msisdn, submit.sender, _IS_RECEIPT, Alphabet.GSM, text, options)


def _sar(place: Place) -> bytes:
    return (
        tlv(Tag.SAR_MSG_REF_NUM, place.reference.to_bytes(2))
        + tlv(Tag.SAR_TOTAL_SEGMENTS, bytes((place.total,)))
        + tlv(Tag.SAR_SEGMENT_SEQNUM, bytes((place.number,)))
    )


def _address(address: str) -> bytes:
    ton, npi = (5, 0) if not address.isdigit() else (1, 1) if len(address) > 6 else (0, 1)
    return bytes((ton, npi)) + string(address)


def _deliver_sm(
    source: str, destination: str, esm_class: int, alphabet: Alphabet, data: bytes, options: bytes
) -> Operation:
    flags = bytes((esm_class, 0, 0, 0, 0, 0, 0, alphabet, 0, len(data)))
    body = b"\0" + _address(source) + _address(destination) + flags + data + options
    return Operation(Command.DELIVER_SM, body)
