"""What a `deliver_sm` holds: a message, a part of one, or a receipt."""

import re

import smpp34

from engine.gateways.adapter import (
    MAX_ID_LENGTH,
    DeliveryReport,
    Incoming,
    Item,
    Subject,
    Unreadable,
    whole_or_part,
)
from engine.gateways.query import optional_number
from engine.gateways.receipts import local_time, receipt_in, status_of
from engine.gateways.smpp.pdus import Tag
from engine.gateways.smpp.settings import Smpp
from engine.sms.segments import Alphabet, alphabet_in, decode, place, place_in, storable

HAS_HEADER = 0x40  # in esm_class
_RECEIPT_BITS = 0x3C
_LIKE_A_RECEIPT = re.compile(rb"id:\S+ sub:\d+ dlvrd?:\d+ submit date:\d+ done date:\d+\s+stat:")
_STATES = {2: "DELIVRD", 3: "EXPIRED", 4: "DELETED", 5: "UNDELIV", 8: "REJECTD"}
# Below 0x10, SMPP has a table of its own.
_ALPHABETS: dict[int, Alphabet] = {0: "gsm", 1: "latin-1", 2: "binary", 3: "latin-1", 8: "ucs2"}
_SAR = (Tag.SAR_MSG_REF_NUM, Tag.SAR_TOTAL_SEGMENTS, Tag.SAR_SEGMENT_SEQNUM)


def read(gateway: Smpp, _: Subject, raw: bytes) -> list[Item]:
    try:
        pdu = smpp34.decode(raw)
    except smpp34.SmppError as error:
        return [Unreadable(raw, f"it is not a whole deliver_sm: {error}")]
    if not isinstance(pdu, smpp34.DeliverSm):
        return [Unreadable(raw, "it is not a deliver_sm")]
    options = {each.tag: each.value for each in pdu.tlvs}
    data = pdu.short_message or options.get(Tag.MESSAGE_PAYLOAD, b"")
    is_marked = pdu.esm_class & _RECEIPT_BITS or Tag.RECEIPTED_MESSAGE_ID in options
    if is_marked or _LIKE_A_RECEIPT.match(data):
        return [_receipt(gateway, pdu, options, data, raw)]
    return [_message(pdu, options, data, raw)]


def matchable(message_id: str, base: int | None = None) -> str:
    """An id without what centres vary: its case, its leading zeros and, if given, its base."""
    plain = message_id.strip()[:MAX_ID_LENGTH].lower()
    if base and re.fullmatch("[0-9a-f]+" if base == 16 else "[0-9]+", plain):
        return str(int(plain, base))
    return plain.lstrip("0") or plain[:1]


def bases(gateway: Smpp) -> tuple[int | None, int | None]:
    """Of ids in `submit_sm_resp`, and in receipts."""
    return {"hex_then_decimal": (16, 10), "decimal_then_hex": (10, 16)}.get(
        gateway.id_format, (None, None)
    )


def _message(pdu: smpp34.DeliverSm, options: dict[int, bytes], data: bytes, raw: bytes) -> Item:
    msisdn, shortcode = (
        optional_number(storable(n)) for n in (pdu.source_addr, pdu.destination_addr)
    )
    if not msisdn or not shortcode:
        return Unreadable(raw, "it has no sender, or no recipient")
    found = place(*(int.from_bytes(options.get(tag, b"")[:2]) for tag in _SAR))
    if pdu.esm_class & HAS_HEADER and data:
        found, data = place_in(data[1 : 1 + data[0]]) or found, data[1 + data[0] :]
    coding = pdu.data_coding
    alphabet = _ALPHABETS.get(coding, "binary") if coding < 0x10 else alphabet_in(coding)
    return whole_or_part(
        Incoming(None, msisdn, shortcode, "", None, None, raw), found, data, alphabet
    )


def _receipt(
    gateway: Smpp, pdu: smpp34.DeliverSm, options: dict[int, bytes], data: bytes, raw: bytes
) -> Item:
    # Its data_coding is often that of the message that it is about.
    said = receipt_in(decode(data, "ucs2" if data[:1] == b"\0" else "latin-1"))
    named = options.get(Tag.RECEIPTED_MESSAGE_ID, b"").partition(b"\0")[0].decode("latin-1")
    base = bases(gateway)[1]
    # Centres that change the base disagree on the parameter's, so there the text comes first.
    report_id = matchable((said.id or named) if base else (named or said.id), base)
    if not report_id:
        return Unreadable(raw, "it is a receipt without an id")
    state = _STATES.get(int.from_bytes(options.get(Tag.MESSAGE_STATE, b"")))
    if state is None or said.state == "NOCRED":  # for which the parameter has no value
        state = said.state
    msisdn, at = optional_number(storable(pdu.source_addr)), local_time(said.done, gateway.timezone)
    return DeliveryReport(report_id, None, msisdn, *status_of(state), at, raw)
