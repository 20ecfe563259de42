"""What a `deliver_sm` or a `data_sm` holds: a message, a part of one, or a receipt."""

import re

from engine.errors import flat_phrase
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
from engine.gateways.receipts import (
    if_unknown,
    local_time,
    looks_like_receipt,
    receipt_in_any_order,
    status_of,
)
from engine.gateways.smpp.deliveries import Delivery, delivery_in
from engine.gateways.smpp.pdus import Tag
from engine.gateways.smpp.settings import Smpp
from engine.sms.packing import unpack
from engine.sms.segments import Alphabet, alphabet_in, as_received, decode, place, place_in

HAS_HEADER = 0x40  # in esm_class
_RECEIPT_BITS = 0x3C
_FINAL_STATES = {2: "DELIVRD", 3: "EXPIRED", 4: "DELETED", 5: "UNDELIV", 8: "REJECTD"}
_OPEN_STATES = {1: "ENROUTE", 6: "ACCEPTD", 7: "UNKNOWN"}
# Below 0x10, SMPP has a table of its own. Its 0 is whatever the centre says.
_ALPHABETS: dict[int, Alphabet] = {1: "latin-1", 3: "latin-1", 8: "ucs2"}
_SAR = (Tag.SAR_MSG_REF_NUM, Tag.SAR_TOTAL_SEGMENTS, Tag.SAR_SEGMENT_SEQNUM)


def read(gateway: Smpp, _: Subject, raw: bytes) -> list[Item]:
    try:
        pdu = delivery_in(raw)
    except ValueError as error:
        return [Unreadable(raw, str(error))]
    text = _as_receipt_text(gateway, pdu.data)
    is_marked = pdu.esm_class & _RECEIPT_BITS or Tag.RECEIPTED_MESSAGE_ID in pdu.options
    if is_marked or looks_like_receipt(text):
        return [_receipt(gateway, pdu, text, raw)]
    return [_message(gateway, pdu, raw)]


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


def _message(gateway: Smpp, pdu: Delivery, raw: bytes) -> Item:
    msisdn, shortcode = optional_number(pdu.source.text), optional_number(pdu.destination.text)
    if not msisdn or not shortcode:
        return Unreadable(raw, flat_phrase("it has no sender, or no recipient"))
    header_bytes = 1 + pdu.data[0] if pdu.esm_class & HAS_HEADER and pdu.data else 0
    if header_bytes > len(pdu.data):  # it is announced, but what is there can only be the text
        header_bytes = 0
    elements, data = pdu.data[1:header_bytes], pdu.data[header_bytes:]
    alphabet = as_received(_alphabet(gateway, pdu.data_coding), elements)
    if alphabet == "gsm" and gateway.default_alphabet == "gsm-packed":
        data = unpack(data, header_bytes)
    by_options = place(*(int.from_bytes(pdu.options.get(tag, b"")[:2]) for tag in _SAR))
    message = Incoming(None, msisdn, shortcode, "", None, None, raw, number_form=pdu.source.form)
    return whole_or_part(message, place_in(elements) or by_options, data, alphabet)


def _alphabet(gateway: Smpp, coding: int) -> Alphabet:
    if coding == 0:
        return "latin-1" if gateway.default_charset else "gsm"
    return _ALPHABETS.get(coding, "binary") if coding < 0x10 else alphabet_in(coding)


def _as_receipt_text(gateway: Smpp, data: bytes) -> str:
    """Goes by the bytes, since a receipt's data_coding is often that of the message it is about."""
    if gateway.default_alphabet == "gsm-packed":
        unpacked = decode(unpack(data), "gsm")
        if looks_like_receipt(unpacked):
            return unpacked
    return decode(data, "ucs2" if data[:1] == b"\0" else "latin-1")


def _receipt(gateway: Smpp, pdu: Delivery, text: str, raw: bytes) -> Item:
    said = receipt_in_any_order(text)
    named = pdu.options.get(Tag.RECEIPTED_MESSAGE_ID, b"").partition(b"\0")[0].decode("latin-1")
    base = bases(gateway)[1]
    # Centres that change the base disagree on the parameter's, so there the text comes first.
    report_id = matchable((said.id or named) if base else (named or said.id), base)
    if not report_id:
        return Unreadable(raw, flat_phrase("it is a receipt without an id"))
    coded = int.from_bytes(pdu.options.get(Tag.MESSAGE_STATE, b""))
    state = _FINAL_STATES.get(coded) or said.state or _OPEN_STATES.get(coded, "")
    if said.state == "NOCRED":  # for which the parameter has no value
        state = said.state
    status, reason = status_of(state)
    return DeliveryReport(
        gateway_id=report_id,
        reference=None,
        msisdn=optional_number(pdu.source.text),
        status=status,
        reason=reason,
        reported_at=local_time(said.done, gateway.timezone),
        raw=raw,
        unknown_status=if_unknown(state),
        other_number=optional_number(pdu.destination.text) or "",
        number_form=pdu.source.form,
    )
