"""Steam's requests to us, and our answer to an incoming message."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from xml.sax.saxutils import escape, quoteattr

from billing.verdict import Status
from engine.errors import Refusal
from engine.gateways.adapter import MAX_ID_LENGTH, DeliveryReport, HttpAnswer, Incoming, Reply
from engine.gateways.query import optional_number, parameters, required_number
from engine.gateways.steam.settings import Steam

_EPOCH, _MILLISECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(milliseconds=1)

_SI_PROLOGUE = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<!DOCTYPE si PUBLIC "-//WAPFORUM//DTD SI 1.0//EN" "http://www.wapforum.org/DTD/si.dtd">\n'
)

_STATUSES = {
    "DELIVERED": Status.DELIVERED,
    "DELIVERY_FAILED": Status.FAILED,
    "SEND_FAILED": Status.FAILED,
    "SEND_CANCELLED": Status.FAILED,
    "ACKNOWLEDGED": Status.PENDING,
}
_OLD_RESULTS = {"DELIVERED": "DELIVERED", "FAILED": "DELIVERY_FAILED", "SENT": "ACKNOWLEDGED"}
_TIMESTAMP_SPELLINGS = ("dlrdt", "dlrtd", "dldrtd", "dlrldt")


class SteamCallbacks:
    def __init__(self, gateway: Steam) -> None:
        self._gateway = gateway

    def read_message(self, query: bytes) -> Incoming:
        given = parameters(query, self._gateway.charset)
        gateway_id = given.get("dlrid") or given.get("dldid")
        if gateway_id and len(gateway_id) > MAX_ID_LENGTH:
            raise Refusal(f"dlrid is longer than {MAX_ID_LENGTH} characters.")
        return Incoming(
            gateway_id=gateway_id,
            msisdn=required_number(given, "msisdn"),
            shortcode=required_number(given, "to"),
            text=given.get("msg", ""),
            mobile_operator=given.get("op", "").strip()[:32] or None,
            sent_at=_moment(given.get("scts")),
            raw=query,
        )

    def read_report(self, query: bytes) -> DeliveryReport:
        given = parameters(query, self._gateway.charset)
        named, unknown_status = _word(given.get("status", "")[:64]), None
        if named not in _STATUSES:  # Steam may add statuses, but `result` has only its three
            result = _word(given.get("result", "")[:64])
            if named or result not in _OLD_RESULTS:
                unknown_status = named or result
            named = _OLD_RESULTS.get(result, "")
        description = _word(given.get("desc", "")[:64])
        status = _STATUSES.get(named, Status.PENDING)
        if status is Status.DELIVERED and description == "BILLING_ERROR":
            status = Status.FAILED
        reason = named if description in ("", "NO_ERROR") else description
        return DeliveryReport(
            gateway_id=given.get("id", "")[: MAX_ID_LENGTH + 1] or None,
            reference=given.get("ref", "")[:64] or None,
            msisdn=optional_number(given.get("msisdn", "")),
            status=status,
            reason=reason.lower() if status is Status.FAILED else None,
            reported_at=_moment(next(filter(None, map(given.get, _TIMESTAMP_SPELLINGS)), None)),
            raw=query,
            unknown_status=unknown_status,
        )

    def answer(self, reply: Reply | None, report_url: str) -> HttpAnswer:
        if reply is None:
            return HttpAnswer(204)
        headers, body = self._content(reply)
        if report_url:
            headers.append(("X-Pipe-DLRURL", self._gateway.callable_url(report_url)))
        if reply.price_cents:
            headers.append(("X-Pipe-Charge", str(reply.price_cents)))
            rate = reply.own_vat_basis_points
            if rate is not None and rate % 100 == 0:  # the header cannot carry a fraction
                headers.append(("X-Pipe-Vat", str(rate // 100)))
        elif reply.price_cents == 0:  # without this, Steam charges its default price
            headers.append(("X-Pipe-Success", "false"))
        return HttpAnswer(200, tuple(headers), body)

    def _content(self, reply: Reply) -> tuple[list[tuple[str, str]], bytes]:
        if reply.extras and reply.extras.udh:
            udh, is_hex = bytes.fromhex(reply.extras.udh), self._gateway.udh_header == "hex"
            header = udh.hex().upper() if is_hex else "".join(f"%{byte:02X}" for byte in udh)
            headers = [("Content-Type", "application/octet-stream"), ("X-Pipe-UDH", header)]
            return headers, bytes.fromhex(reply.extras.data)
        if reply.extras and reply.extras.wap_url:
            link, text = (
                quoteattr(reply.extras.wap_url),
                escape(re.sub("[\f\ufffe\uffff]", " ", reply.text)),
            )
            document = f"{_SI_PROLOGUE}<si><indication href={link}>{text}</indication></si>"
            return [("Content-Type", "application/vnd.wap.si")], document.encode()
        return [("Content-Type", "text/plain; charset=UTF-8")], reply.text.encode()


@lru_cache(maxsize=256)
def _word(text: str) -> str:
    return re.sub(r"[^A-Z0-9_]", "", text.upper())


def _moment(milliseconds: str | None) -> datetime | None:
    if milliseconds and len(milliseconds) < 15 and milliseconds.isdecimal() and int(milliseconds):
        return _EPOCH + int(milliseconds) * _MILLISECOND
    return None
