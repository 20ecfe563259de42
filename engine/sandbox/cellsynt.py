"""Cellsynt's HTTP gateway, simulated from its specification."""

import random
import re
import secrets
from functools import cache, partial
from urllib.parse import urlencode

import httpx
from msgspec.structs import replace

from engine.sandbox import carrier
from engine.sandbox.carrier import Fate, HttpSimulator, Rejection, Violation, troubled
from engine.sandbox.http import Request, Response, Silence
from engine.sandbox.network import Network, Sms
from engine.sandbox.simulator import Account
from engine.settings import is_loopback

_MAX_RECIPIENTS = 25_000
_MAX_VALIDITY_SECONDS = 3 * 86400
_RETRY_SECONDS = 60
_MAX_ATTEMPTS = _MAX_VALIDITY_SECONDS // _RETRY_SECONDS
_HEX = "([0-9A-Fa-f]{2})+"
_FORMATS = {
    "charset": "(?i)ISO-8859-1|UTF-8",
    "originatortype": "numeric|shortcode|alpha",
    "type": "text|binary|unicode",
    "allowconcat": "[1-6]",
    "expiry": "[0-9]{1,12}",
    "flash": "true|false",
    "class": "[0-3]",
    "udh": _HEX,
    "data": _HEX,
    "pid": "[0-9A-Fa-f]{2}",
}
_PARAMETERS = {*_FORMATS, "username", "password", "destination", "text", "originator"}
_ORIGINATORS = {"numeric": "[1-9][0-9]{0,14}", "shortcode": "[0-9]{1,15}", "alpha": ".{1,11}"}
_STATUSES = {Fate.BUFFERED: "buffered", Fate.DELIVERED: "delivered"}
_tls = cache(httpx.create_ssl_context)  # loading the roots takes longer than a call


class CellsyntSimulator(HttpSimulator):
    def __init__(self, account: Account, network: Network) -> None:
        super().__init__(account, network)
        self.reports_name_destination = True
        self._random = random.Random(0)

    async def handle(self, request: Request) -> Response | Silence:
        if page := carrier.turned_away(self.network):
            return page
        if request.path != "/sms.php" or request.method not in ("GET", "POST"):
            return Response(404)
        if self.network.suffers("fail"):
            return Response(503)
        try:
            ids = self._accept(self._read(carrier.read_form(request)))
        except Rejection as rejection:
            if isinstance(rejection, Violation):
                self.network.violations.append(f"Cellsynt: {rejection}")
            return Response(200, f"Error: {rejection}".encode())
        return troubled(self.network, Response(200, f"OK: {','.join(ids)}".encode()))

    def _read(self, form: dict[str, bytes]) -> dict[str, str]:
        charset = "utf-8" if form.get("charset", b"").upper() == b"UTF-8" else "latin-1"
        fields = {name: value.decode(charset, "replace") for name, value in form.items() if value}
        login = fields.get("username", ""), fields.get("password", "")
        if login != (self.account.login, self.account.password):
            raise Rejection("Invalid username or password")
        if form.keys() - _PARAMETERS:
            self.network.violations.append("Cellsynt: a parameter that does not exist")
        for name in sorted(fields.keys() & _PARAMETERS):
            is_intact = fields[name].encode(charset) == form[name]
            if not is_intact or not re.fullmatch(_FORMATS.get(name, "(?s).*"), fields[name]):
                raise Violation(f"Invalid value for parameter {name}")
        return fields

    def _accept(self, fields: dict[str, str]) -> list[str]:
        if fields.keys() <= {"username", "password", "charset"}:  # only the login is being tried
            raise Rejection("Parameter destination must be set")
        numbers = _recipients(fields)
        if self.network.suffers("refuse"):
            raise Rejection("Account is suspended")
        now = self.network.clock.now()
        text, parts = _content(fields)
        message = Sms(now, False, _originator(fields), text, parts=parts)
        message.udh = fields.get("udh", "").lower()
        if fields.get("flash") == "true":
            message.message_class = 0
        elif "class" in fields:
            message.message_class = int(fields["class"])
        if any(carrier.is_refused(self.network, number) for number in numbers):
            raise Rejection("Invalid value for parameter destination")
        if not carrier.spend(self.account, len(numbers) * parts):
            raise Rejection("Out of credits")

        left_seconds = float(fields.get("expiry", "inf")) - now.timestamp()
        validity_seconds = min(left_seconds, _MAX_VALIDITY_SECONDS)
        every_id = []
        for number in numbers:
            ids = [secrets.token_hex(16) for _ in range(parts)]
            sms = replace(message, id=ids[0])
            report = partial(self._report, number, sms, ids)
            carrier.carry(self.network, number, sms, validity_seconds, report)
            every_id += ids
        if len(numbers) > 1:
            self._random.shuffle(every_id)  # nothing says which id is whose
        return every_id

    def _report(self, msisdn: str, sms: Sms, ids: list[str], fate: Fate) -> None:
        async def call(tracking_id: str) -> None:
            """Once: a report that is not taken is lost."""
            query = {"trackingid": tracking_id, "status": _STATUSES.get(fate, "failed")}
            if fate is Fate.DELIVERED and self.network.suffers("new_status"):
                query["status"] = "acked"
            if self.reports_name_destination:
                query["destination"] = _with_prefix(self.network.written(msisdn), msisdn)
            if await _get(self.account.report_url, query) and fate is not Fate.BUFFERED:
                sms.is_reported = True

        for tracking_id in ids if self.account.report_url else ():
            if not self.network.suffers("drop_reports"):
                self.network.call_back(partial(call, tracking_id))

    def _receive(self, msisdn: str, sms: Sms) -> None:
        originator = _with_prefix(self.network.sender(msisdn), msisdn)
        query = {"originator": originator, "destination": sms.other_party, "text": sms.text}

        async def attempt(number: int = 1) -> None:
            is_taken = await _get(self.account.message_url, query)
            if is_taken and not self.network.suffers("lose_answers"):
                sms.is_reported = True
            elif number < _MAX_ATTEMPTS and is_loopback(self.account.message_url):
                self.network.later(_RETRY_SECONDS, partial(attempt, number + 1))

        self.network.call_back(attempt)


def _with_prefix(written: str, msisdn: str) -> str:
    """Only the international form begins with 00."""
    return f"00{written}" if written == msisdn else written


async def _get(url: str, query: dict[str, str]) -> bool:
    """Whether it was answered 2xx. A simulator calls nothing but this machine."""
    if not is_loopback(url):
        return False
    url += ("&" if "?" in url else "?") + urlencode(query, encoding="latin-1", errors="replace")
    try:
        async with httpx.AsyncClient(verify=_tls(trust_env=False), trust_env=False) as http:
            return (await http.get(url)).is_success
    except (httpx.HTTPError, httpx.InvalidURL):
        return False


def _required(fields: dict[str, str], name: str) -> str:
    if name not in fields:
        raise Violation(f"Parameter {name} must be set")
    return fields[name]


def _recipients(fields: dict[str, str]) -> list[str]:
    numbers = _required(fields, "destination").split(",")
    if len(numbers) > _MAX_RECIPIENTS:
        raise Violation(f"Parameter destination has more than {_MAX_RECIPIENTS} recipients")
    if not all(re.fullmatch("00[1-9][0-9]{6,14}", number) for number in numbers):
        raise Violation("Invalid value for parameter destination")
    return [number[2:] for number in numbers]


def _originator(fields: dict[str, str]) -> str:
    if not fields.keys() & {"originator", "originatortype"}:
        return "Cellsynt"
    kind, originator = _required(fields, "originatortype"), _required(fields, "originator")
    if not re.fullmatch(_ORIGINATORS[kind], originator):
        raise Violation("Invalid value for parameter originator")
    return originator


def _content(fields: dict[str, str]) -> tuple[str, int]:
    """The text, and the number of its parts."""
    header_bytes, kind = len(fields.get("udh", "")) // 2, fields.get("type", "text")
    if kind == "binary":
        data = fields.get("data", "") if header_bytes else _required(fields, "data")
        if header_bytes + len(data) // 2 > 140:
            raise Violation("Parameters udh and data exceed 140 bytes")
        return data.lower(), 1
    text, is_unicode = _required(fields, "text"), kind == "unicode"
    if not is_unicode and not carrier.is_gsm(text):
        raise Violation("Parameter text has characters outside GSM 03.38")
    text_bits = carrier.units(text, is_unicode) * (16 if is_unicode else 7)
    if header_bytes and header_bytes * 8 + text_bits > 140 * 8:
        raise Violation("Parameters udh and text exceed 140 bytes")
    parts = len(carrier.split(text, is_unicode))
    if parts > int(fields.get("allowconcat", 1)):
        raise Violation("Parameter text is longer than allowconcat permits")
    return text, parts
