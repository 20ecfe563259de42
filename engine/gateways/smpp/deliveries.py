"""The fields of `deliver_sm` and `data_sm`. A centre may bring a text or a receipt in either."""

import io

from msgspec import Struct

from engine.gateways.smpp.pdus import Command, Tag
from engine.sms.numbers import NumberForm, form_of

_HEADER_BYTES = 16
_FORMS = {1: NumberForm.INTERNATIONAL, 2: NumberForm.NATIONAL, 4: NumberForm.NATIONAL}  # by TON


class Address(Struct, frozen=True):
    text: str
    form: NumberForm


class Delivery(Struct, frozen=True):
    source: Address
    destination: Address
    esm_class: int
    data_coding: int
    data: bytes  # from short_message, or else from message_payload
    options: dict[int, bytes]  # the optional parameters, by tag


def delivery_in(raw: bytes) -> Delivery:
    """Reads a whole PDU. Raises ValueError, saying what is wrong with it."""
    command, body = int.from_bytes(raw[4:8]), io.BytesIO(raw[_HEADER_BYTES:])
    if command not in (Command.DELIVER_SM, Command.DATA_SM):
        raise ValueError("it is neither a deliver_sm nor a data_sm")
    _string(body)  # service_type
    source, destination = _address(body), _address(body)
    if command == Command.DATA_SM:
        esm_class, _, data_coding = _bytes(body, 3)
        data = b""
    else:
        esm_class, _, _ = _bytes(body, 3)
        _string(body)  # schedule_delivery_time
        _string(body)  # validity_period
        _, _, data_coding, _, length = _bytes(body, 5)
        data = _bytes(body, length)
    options: dict[int, bytes] = {}
    while len(head := body.read(4)) == 4:
        options.setdefault(int.from_bytes(head[:2]), _bytes(body, int.from_bytes(head[2:])))
    data = data or options.get(Tag.MESSAGE_PAYLOAD, b"")
    return Delivery(source, destination, esm_class, data_coding, data, options)


def _bytes(body: io.BytesIO, count: int) -> bytes:
    if len(found := body.read(count)) < count:
        raise ValueError("it is not a whole PDU")
    return found


def _string(body: io.BytesIO) -> str:
    return b"".join(iter(lambda: _bytes(body, 1), b"\0")).decode("latin-1")


def _address(body: io.BytesIO) -> Address:
    ton, _ = _bytes(body, 2)
    text = _string(body)
    return Address(text, _FORMS.get(ton) or form_of(text))
