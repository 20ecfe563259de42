"""Our requests to Steam, and what its answers mean."""

import re
from decimal import Decimal
from urllib.parse import quote, urlencode
from xml.etree.ElementTree import Element, ParseError, fromstring

from defusedxml import ElementTree

from engine.errors import flat_phrase, phrase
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
from engine.sms.segments import part_count

_FORM = f"{FORM}; charset=UTF-8"
# What Steam's own 400 speaks of, when an order has nothing but the login.
_STEAMS_OWN_FAULT = re.compile(r"(?i)routing failed|msisdn|recipient|clientid|missing.* param")
_FOUND = 302  # a server may also redirect so after it has done what it was asked
_MOST_BAD_NUMBERS = 9  # that we believe of a call in which none was good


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
        if isinstance(answer, NoAnswer) or answer.status != 400:
            return Checked(False, answer.detail)
        if _STEAMS_OWN_FAULT.search(answer.phrase):
            return Checked(
                True, phrase("It does not refuse the login. Only a send can try a client id.")
            )
        return Checked(
            False,
            phrase(
                "we cannot tell whether Steam or a proxy answered {detail}", detail=answer.detail
            ),
        )

    def _request(self, call: Call) -> tuple[str, str, bytes]:
        form: list[tuple[str, str | bytes]] = [
            *self._account,
            ("clientid", call.service),
            ("sender", call.sender),
            ("senderTON", sender_type(call.sender).name),
            ("charge", str(call.price_cents)),  # if left out, the service's default is charged
            ("validityPeriod", str(call.validity_minutes)),
        ]
        if call.report_url:
            form.append(("dlrurl", self._gateway.callable_url(call.report_url)))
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
    """Nothing was sent after a 400, nor after a status that turns a request away unread."""
    said = answer.detail
    if answer.status == 400 and "routing failed" in answer.phrase.lower():
        return for_all(call, NotSent(), Trouble(Scope.SERVICE, said))
    if answer.status == 400:
        return for_all(call, Refused(said), Trouble(Scope.CALL, said))
    outcome = Unknown() if answer.may_have_left or answer.status == _FOUND else NotSent()
    return for_all(call, outcome, Trouble(Scope.GATEWAY, said))


def _read_document(call: Call, body: bytes) -> Result:
    try:
        # Entities need a DTD, and without one the quick parser is as safe as the guarded one.
        is_plain = b"<!" not in body and b"\0" not in body
        root = fromstring(body) if is_plain else ElementTree.fromstring(body)
    except (ParseError, ValueError, LookupError):
        root = Element("unreadable")
    if root.tag != "delivery-report":
        detail = flat_phrase("the answer is not a delivery-report document")
        return for_all(call, Unknown(), Trouble(Scope.GATEWAY, detail))

    named: dict[str, Outcome] = {}
    for element in root.iterfind("accepted/recipients/recipient"):
        given, parsed = _given(element), element.get("parsed", "")
        read_as = None if parsed == given else international_digits(parsed)
        delivery_id = element.get("id", "")[:255]
        named[given] = Accepted(
            (delivery_id,) if delivery_id else (), read_as if read_as != given else None
        )
    balance = (root.findtext("credit-balance") or "").strip()
    credits = Decimal(balance) if re.fullmatch(r"-?[0-9]{1,18}(\.[0-9]{1,9})?", balance) else None
    trouble = None
    if failed := {_given(element) for element in root.iterfind("failed/msisdn")} - named.keys():
        outcome, trouble = _why_failed(call, len(failed), credits)
        named |= dict.fromkeys(failed, outcome)
    if not all(recipient in named for recipient in call.recipients):
        trouble = Trouble(Scope.GATEWAY, flat_phrase("the answer leaves out a recipient"))
    return Result({each: named.get(each, Unknown()) for each in call.recipients}, trouble, credits)


def _why_failed(call: Call, count: int, credits: Decimal | None) -> tuple[Outcome, Trouble | None]:
    """Works out why recipients are under `failed`, for which Steam gives no reason.

    If the credits left would not pay for one more message, the account is empty. The numbers are
    to blame if there is a sign that the account works: it took others, or has credits to spare.
    """
    parts = part_count(call.text, call.extras)
    if credits is not None and credits < parts:
        return NotSent(), Trouble(
            Scope.GATEWAY, flat_phrase("out of credits: the balance is {credits}", credits=credits)
        )
    took_others = count < len(call.recipients)
    could_pay = credits is not None and credits >= count * parts and count <= _MOST_BAD_NUMBERS
    return Refused("number_refused", blames_message=took_others or could_pay), None


def _given(element: Element) -> str:
    return as_given(element.text or "")
