"""Our requests to Steam, and what its answers mean."""

import re
from decimal import Decimal
from urllib.parse import quote, urlencode
from xml.etree.ElementTree import Element, ParseError, fromstring

from defusedxml import ElementTree

from engine.gateways.adapter import (
    Accepted,
    Call,
    Checked,
    NotSent,
    Outcome,
    Refused,
    Result,
    Scope,
    Trouble,
    Unknown,
    for_all,
)
from engine.gateways.client import Client, Context
from engine.gateways.http import FORM, Answer, HttpLine, NoAnswer, unexplained
from engine.gateways.steam.settings import Steam
from engine.sms.content import Extras
from engine.sms.numbers import as_given, international_digits, sender_type

_FORM = f"{FORM}; charset=UTF-8"


class SteamClient(Client):
    most_recipients = 20

    def __init__(self, gateway: Steam, context: Context) -> None:
        super().__init__(gateway)
        password = context.secret("PASSWORD")
        self._account = [("login", gateway.login), ("password", password)]
        self._gateway = gateway
        self._line = HttpLine(gateway, password, settings=context.settings)

    async def close(self) -> None:
        await self._line.close()

    async def send(self, call: Call) -> Result:
        answer = await self._line.post(*self._request(call))
        if isinstance(answer, NoAnswer):
            return unexplained(call, answer)
        if 200 <= answer.status < 300:
            return _read_document(call, answer.body)
        return _read_error(call, answer)

    async def check(self) -> Checked:
        """An order without recipients is faulted with 400, and a wrong login with 403."""
        answer = await self._line.post("/input/smsout", _FORM, urlencode(self._account).encode())
        if isinstance(answer, Answer) and answer.status == 400:
            return Checked(True, "It does not refuse the login. Only a send can try a client id.")
        return Checked(False, answer.detail)

    def _request(self, call: Call) -> tuple[str, str, bytes]:
        form: list[tuple[str, str | bytes]] = [
            *self._account,
            ("clientid", call.service),
            ("sender", call.sender),
            ("senderTON", sender_type(call.sender).name),
            ("charge", str(call.price_cents)),  # if left out, the service's default is charged
            ("dlrurl", self._gateway.callable_url(call.report_url)),
            ("validityPeriod", str(call.validity_minutes)),
        ]
        if call.deliver_at:
            form.append(("sendTime", str(int(call.deliver_at.timestamp() * 1000))))
        to = "".join(
            f"&msisdn={n if n.isascii() and n.isalnum() else quote(n, '')}" for n in call.recipients
        )
        extras, path = call.extras or Extras(), "smsout"
        if extras.udh:  # as the body, the bytes pass through no character set
            form.append(("udh", bytes.fromhex(extras.udh)))
            query = urlencode(form, encoding="cp1252", errors="replace", quote_via=quote)
            return (
                f"/input/smsout?{query}{to}",
                "application/octet-stream",
                bytes.fromhex(extras.data),
            )
        if extras.wap_url:
            path, form = "wappush", [*form, ("href", extras.wap_url)]
        elif extras.bookmark_url:
            path, form = "wapbookmark", [*form, ("url", extras.bookmark_url)]
        return f"/input/{path}", _FORM, (urlencode([*form, ("msg", call.text)]) + to).encode()


def _read_error(call: Call, answer: Answer) -> Result:
    """Steam promises "not sent" for 400, 403, 404 and 415, and for nothing else."""
    said = answer.detail
    if answer.status == 400 and "routing failed" in answer.phrase.lower():
        return for_all(call, NotSent(), Trouble(Scope.SERVICE, said))
    if answer.status == 400:
        return for_all(call, Refused(said), Trouble(Scope.CALL, said))
    outcome = NotSent() if answer.status in (403, 404, 415) else Unknown()
    return for_all(call, outcome, Trouble(Scope.GATEWAY, said))


def _read_document(call: Call, body: bytes) -> Result:
    try:
        # Entities need a DTD, and without one the quick parser is as safe as the guarded one.
        is_plain = b"<!" not in body and b"\0" not in body
        root = fromstring(body) if is_plain else ElementTree.fromstring(body)
    except (ParseError, ValueError, LookupError):
        root = Element("unreadable")
    if root.tag != "delivery-report":
        trouble = Trouble(Scope.GATEWAY, "the answer is not a delivery-report document")
        return for_all(call, Unknown(), trouble)

    named: dict[str | None, Outcome] = {}
    for element in root.iterfind("failed/msisdn"):
        named[_given(element)] = Refused("number_refused")
    for element in root.iterfind("accepted/recipients/recipient"):
        given, parsed = _given(element), element.get("parsed", "")
        read_as = None if parsed == given else international_digits(parsed)
        delivery_id = element.get("id", "")[:255]
        named[given] = Accepted(
            (delivery_id,) if delivery_id else (), read_as if read_as != given else None
        )
    is_whole = all(recipient in named for recipient in call.recipients)
    balance = (root.findtext("credit-balance") or "").strip()
    return Result(
        {recipient: named.get(recipient, Unknown()) for recipient in call.recipients},
        None if is_whole else Trouble(Scope.GATEWAY, "the answer leaves out a recipient"),
        Decimal(balance) if re.fullmatch(r"-?[0-9]{1,18}(\.[0-9]{1,9})?", balance) else None,
    )


def _given(element: Element) -> str:
    return as_given(element.text or "")
