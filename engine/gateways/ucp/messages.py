"""Operations 51, 52 and 53, which all have the same 33 fields, and the older 01."""

from zoneinfo import ZoneInfo

from billing.verdict import Status
from engine.errors import flat_phrase
from engine.gateways.adapter import (
    Call,
    DeliveryReport,
    Incoming,
    Item,
    Subject,
    Unreadable,
    whole_or_part,
)
from engine.gateways.query import optional_number
from engine.gateways.receipts import local_time
from engine.gateways.ucp.frames import fields_in, is_intact
from engine.gateways.ucp.settings import Ucp
from engine.sms import packing
from engine.sms.numbers import NumberForm, SenderType, form_of, sender_digits, sender_type
from engine.sms.segments import (
    Alphabet,
    Segment,
    alphabet_for,
    alphabet_in,
    as_received,
    coding_of,
    decode,
    encode,
    place_in,
    storable,
)
from subscriptions.streaks import BILLING_ERROR, SUBSCRIBER_ERROR

SUBMIT, DELIVER, NOTIFY = 51, 52, 53
CALL_INPUT = 1  # older centres bring a text in it

FIELDS = (
    *("AdC", "OAdC", "AC", "NRq", "NAdC", "NT", "NPID", "LRq", "LRAd", "LPID", "DD", "DDT", "VP"),
    *("RPID", "SCTS", "Dst", "Rsn", "DSCTS", "MT", "NB", "Msg", "MMS", "PR", "DCs", "MCLs", "RPI"),
    *("CPg", "RPLy", "OTOA", "HPLMN", "XSer", "RES4", "RES5"),
)
_CALL_INPUT_FIELDS = ("AdC", "OAdC", "AC", "MT", "Msg")
_FIELDS_OF = {b"01": _CALL_INPUT_FIELDS, b"52": FIELDS, b"53": FIELDS}  # by operation
_ALPHANUMERIC, _INTERNATIONAL = "5039", "1139"
_UDH, _CODING = 1, 2  # the extra services that we use
_STATUSES = {"0": Status.DELIVERED, "1": Status.PENDING, "2": Status.FAILED}
_REASONS = {
    "050": "expired",
    "101": SUBSCRIBER_ERROR,
    "102": SUBSCRIBER_ERROR,
    "103": BILLING_ERROR,
    "107": "absent",
}


def submit_fields(gateway: Ucp, call: Call, recipient: str, part: Segment) -> list[str]:
    alphabet, kind = alphabet_for(call.text, call.extras), sender_type(call.sender)
    fields = {
        "AdC": recipient,
        "OAdC": sender_digits(call.sender),
        "NRq": "1",
        "NT": "3",  # delivered, and not delivered
        "VP": f"{call.valid_until.astimezone(ZoneInfo(gateway.timezone)):%d%m%y%H%M}",
        "MT": "3",
        "Msg": part.data.hex().upper(),
        "XSer": _service(_UDH, part.header),
    }
    if kind is SenderType.ALPHANUMERIC:
        fields |= {"OAdC": pack(call.sender), "OTOA": _ALPHANUMERIC}
    elif kind is SenderType.INTERNATIONAL:
        fields["OTOA"] = _INTERNATIONAL
    if alphabet != "gsm":
        fields |= {"MT": "4", "NB": str(8 * len(part.data))}
        fields["XSer"] += _service(_CODING, bytes((coding_of(alphabet, call.extras),)))
    elif call.extras and call.extras.wanted_class is not None:
        fields["MCLs"] = str(call.extras.wanted_class)
    if call.extras and call.extras.pid:
        fields["RPID"] = f"{int(call.extras.pid, 16):04}"
    return [fields.get(name, "") for name in FIELDS]


def message_id(recipient: str, stamp: str) -> str:
    """The centre names a message by its recipient and the time at which it took it."""
    return f"{recipient}:{stamp[:12]}"


def read(gateway: Ucp, _: Subject, raw: bytes) -> list[Item]:
    operation = raw[11:13]
    if operation not in _FIELDS_OF or not is_intact(raw):
        return [Unreadable(raw, flat_phrase("it is not an intact operation 01, 52 or 53"))]
    given = dict(zip(_FIELDS_OF[operation], map(storable, fields_in(raw)), strict=False))
    if "Msg" not in given:
        return [Unreadable(raw, flat_phrase("it has too few fields"))]
    given = dict.fromkeys(FIELDS, "") | given
    try:
        return [(_report if operation == b"53" else _message)(gateway, given, raw)]
    except ValueError:
        return [Unreadable(raw, flat_phrase("it is not hex where it should be"))]


def pack(name: str) -> str:
    """How many semi-octets count, and then the septets, packed from the low bits up."""
    septets = encode(name, "gsm")
    bits = sum(septet << (7 * at) for at, septet in enumerate(septets))
    packed = bits.to_bytes(-(-7 * len(septets) // 8), "little")
    return f"{-(-7 * len(septets) // 4):02X}{packed.hex().upper()}"


def unpack(address: str) -> str:
    bits = int.from_bytes(bytes.fromhex(address[2:]), "little")
    count = int(address[:2], 16) * 4 // 7
    return decode(bytes(bits >> (7 * at) & 0x7F for at in range(count)), "gsm")


def _service(kind: int, value: bytes) -> str:
    return f"{kind:02X}{len(value):02X}{value.hex().upper()}" if value else ""


def _services(listed: bytes) -> dict[int, bytes]:
    found = {}
    while len(listed) >= 2:
        found[listed[0]], listed = listed[2 : 2 + listed[1]], listed[2 + listed[1] :]
    return found


def _message(gateway: Ucp, given: dict[str, str], raw: bytes) -> Item:
    sender = unpack(given["OAdC"]) if given.get("OTOA") == _ALPHANUMERIC else given["OAdC"]
    msisdn, shortcode = optional_number(sender), optional_number(given["AdC"])
    if not msisdn or not shortcode:
        return Unreadable(raw, flat_phrase("it has no sender, or no recipient"))
    services = _services(bytes.fromhex(given["XSer"]))
    elements = services.get(_UDH, b"")[1:]
    data, alphabet = _content(given, services.get(_CODING))
    sent_at = local_time(given["SCTS"], gateway.timezone, "day")
    form = NumberForm.INTERNATIONAL if given["OTOA"] == _INTERNATIONAL else form_of(sender)
    message = Incoming(None, msisdn, shortcode, "", None, sent_at, raw, number_form=form)
    return whole_or_part(message, place_in(elements), data, as_received(alphabet, elements))


def _content(given: dict[str, str], coding: bytes | None) -> tuple[bytes, Alphabet]:
    """Reads `Msg` by its message type: 2 is digits, 3 is a text, and 4 is data as on the air."""
    if given["MT"] == "2":
        return given["Msg"].encode(), "gsm"
    data = bytes.fromhex(given["Msg"])
    if given["MT"] != "4":
        return data, "gsm"
    alphabet: Alphabet = "gsm" if given["DCs"] == "0" else "binary"
    alphabet = alphabet_in(coding[0]) if coding else alphabet
    # On the air septets are packed, but some centres unpack them. Then the bits fill whole bytes.
    is_unpacked = data.isascii() and given["NB"].lstrip("0") in ("", str(8 * len(data)))
    return packing.unpack(data) if alphabet == "gsm" and not is_unpacked else data, alphabet


def _report(gateway: Ucp, given: dict[str, str], raw: bytes) -> Item:
    msisdn = optional_number(given["OAdC"])
    if not msisdn or not given["SCTS"]:
        return Unreadable(raw, flat_phrase("it names no message"))
    status = _STATUSES.get(given["Dst"], Status.PENDING)
    reason = _REASONS.get(given["Rsn"].zfill(3), "undeliverable")
    return DeliveryReport(
        gateway_id=message_id(msisdn, given["SCTS"]),
        reference=None,
        msisdn=msisdn,
        status=status,
        reason=reason if status is Status.FAILED else None,
        reported_at=local_time(given["DSCTS"], gateway.timezone, "day"),
        raw=raw,
        unknown_status=None if given["Dst"] in _STATUSES else given["Dst"],
    )
