"""Reading and checking a customer's request to send."""

import re
from email.message import Message
from urllib.parse import parse_qsl

from msgspec import Struct

from engine.sandbox.http import Request
from engine.sandbox.steam.setup import Setup

MOST_RECIPIENTS = 20
PATHS = {"/input/smsout": "", "/input/wappush": "href", "/input/wapbookmark": "url"}  # its link

_ALIASES = {
    "l": "login",
    "p": "password",
    "from": "sender",
    "fromTON": "senderTON",
    "to": "msisdn",
    "vp": "validityPeriod",
    "st": "sendTime",
}
_ONE_SEPTET = frozenset(
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?¡"
    "ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)
_TWO_SEPTETS = frozenset("^{}\\[~]|€\f")


class Rejection(Exception):
    def __init__(self, status: int, phrase: str) -> None:
        self.status = status
        self.phrase = phrase


class Order(Struct, frozen=True):
    client_id: str
    sender: str
    recipients: list[str]
    text: str
    parts: int
    price_cents: int
    states_price: bool
    report_url: str
    validity_minutes: int
    udh: str
    link: str
    send_time_ms: int


def read_order(request: Request, setup: Setup) -> Order:
    pairs = _pairs(request)
    given = dict(reversed(pairs))
    if (given.get("login"), given.get("password")) != (setup.login, setup.password):
        raise Rejection(403, "Access denied")
    service = setup.services.get(given.get("clientid", ""))
    if service is None:
        raise Rejection(400, "Service routing failed")
    recipients = [value for name, value in pairs if name == "msisdn"]
    if not 1 <= len(recipients) <= MOST_RECIPIENTS:
        raise Rejection(400, "Too many recipients" if recipients else "Missing parameter msisdn")
    link_name = PATHS[request.path]
    for name in filter(None, ("msg", link_name)):
        if name not in given:
            raise Rejection(400, f"Missing parameter {name}")
    udh, text = _binary(request) if "udh" in given else ("", given["msg"])
    price_cents = _integer(given, "charge", service.pricing.price_cents, range(10**6))
    if not service.pricing.allows(price_cents):
        raise Rejection(400, "Invalid parameter charge")
    return Order(
        client_id=given.get("clientid", ""),
        sender=_sender(given) or service.shortcode,
        recipients=recipients,
        text=text,
        udh=udh,
        link=given.get(link_name, ""),
        send_time_ms=_integer(given, "sendTime", 0, range(10**14)),
        parts=1 + (len(udh + text) > 280) * (len(text) // 256) if udh else _parts(text),
        price_cents=price_cents,
        states_price="charge" in given,
        report_url=given.get("dlrurl", setup.default_report_url),
        validity_minutes=_integer(given, "validityPeriod", 4320, range(1, 4321)),
    )


def parsed_number(given: str) -> str:
    digits = re.sub(r"[^0-9]", "", given)
    if digits.startswith("00"):
        return digits[2:]
    return f"358{digits[1:]}" if digits.startswith("0") else digits


def _pairs(request: Request) -> list[tuple[str, str]]:
    pairs = parse_qsl(request.query.decode("latin-1"), encoding="cp1252")
    if request.method == "POST":
        header = Message()
        header["Content-Type"] = request.headers.get("content-type", "unknown/unknown")
        kind, charset = header.get_content_type(), header.get_content_charset("cp1252")
        try:
            if kind == "application/x-www-form-urlencoded":
                pairs += parse_qsl(request.body.decode(charset, "replace"), encoding=charset)
            elif kind == "text/plain":
                pairs.append(("msg", request.body.decode(charset, "replace")))
            elif kind == "application/octet-stream":
                pairs.append(("msg", request.body.hex()))
            else:
                raise LookupError
        except LookupError:
            raise Rejection(415, "Unsupported Content-Type") from None
    return [(_ALIASES.get(name, name), value) for name, value in pairs if value]


def _binary(request: Request) -> tuple[str, str]:
    """The header and the data, in hex. They are bytes, whatever the request's character set."""
    is_raw = request.headers.get("content-type") == "application/octet-stream"
    form = request.query if is_raw else request.query + b"&" + request.body
    given = {
        k: v.encode("latin-1") for k, v in parse_qsl(form.decode("latin-1"), encoding="latin-1")
    }
    if given["udh"][0] != len(given["udh"]) - 1:
        raise Rejection(400, "Invalid parameter udh")
    return given["udh"].hex(), (request.body if is_raw else given.get("msg", b"")).hex()


def _integer(given: dict[str, str], name: str, default: int, allowed: range) -> int:
    text = given.get(name, str(default))
    if not re.fullmatch(r"[0-9]{1,15}", text) or int(text) not in allowed:
        raise Rejection(400, f"Invalid parameter {name}")
    return int(text)


def _sender(given: dict[str, str]) -> str:
    sender, kind = given.get("sender", ""), given.get("senderTON")
    is_number = re.fullmatch(r"\+?[0-9]{1,17}", sender)
    if kind not in (None, "ALPHANUMERIC", "NATIONAL", "INTERNATIONAL"):
        raise Rejection(400, "Invalid parameter senderTON")
    if sender and not is_number and (len(sender) > 11 or kind not in (None, "ALPHANUMERIC")):
        raise Rejection(400, "Invalid parameter sender")
    return sender


def _parts(text: str) -> int:
    if set(text) <= _ONE_SEPTET | _TWO_SEPTETS:
        size, alone, joined = len(text) + sum(c in _TWO_SEPTETS for c in text), 160, 153
    else:
        size, alone, joined = len(text.encode("utf-16-le")) // 2, 70, 67
    return 1 if size <= alone else -(-size // joined)
