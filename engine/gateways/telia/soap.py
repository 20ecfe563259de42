"""Telia's SOAP interface. Elements are matched by their local names."""

import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element, ParseError, tostring
from xml.sax.saxutils import escape

from defusedxml import ElementTree

from engine.errors import flat_phrase, phrase
from engine.gateways.adapter import (
    MAX_ID_LENGTH,
    Accepted,
    Call,
    Checked,
    DeliveryReport,
    Handover,
    Item,
    Question,
    Result,
    Scope,
    Subject,
    Trouble,
    Unreadable,
    for_all,
)
from engine.gateways.client import Client, Context
from engine.gateways.http import Answer, HttpLine, NoAnswer, handed_over, unexplained
from engine.gateways.query import optional_number
from engine.gateways.receipts import if_unknown, local_time, receipt_in_any_order, status_of
from engine.gateways.telia.errors import Blame, meaning, outcome_of, too_large
from engine.gateways.telia.incoming import message_from
from engine.gateways.telia.settings import TeliaSoap
from engine.sms.numbers import sender_digits
from engine.sms.parts import is_gsm

_WSS = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss"
_ENVELOPE = (
    '<?xml version="1.0" encoding="UTF-8"?>'
    '<soapenv:Envelope xmlns:soapenv="http://schemas.xmlsoap.org/soap/envelope/" '
    'xmlns:loc="http://www.csapi.org/schema/parlayx/sms/send/v2_0/local"><soapenv:Header>'
    f'<wsse:Security xmlns:wsse="{_WSS}-wssecurity-secext-1.0.xsd" soapenv:mustUnderstand="1">'
    "<wsse:UsernameToken><wsse:Username>{login}</wsse:Username>"
    f'<wsse:Password Type="{_WSS}-username-token-profile-1.0#PasswordText">'
    "{password}</wsse:Password></wsse:UsernameToken></wsse:Security></soapenv:Header>"
    "<soapenv:Body><loc:{method}>{fields}</loc:{method}></soapenv:Body></soapenv:Envelope>"
)
_STATES = {"0": "DELIVRD", "1": "ENROUTE", "2": "UNDELIV"}  # by deliveryStatus

# What a handset can send and XML cannot hold. One of these must not hide the other messages.
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_REFERENCES = re.compile(r"(?:&#(?:[0-9]{1,7}|x[0-9A-Fa-f]{1,6});)+")


class SoapClient(Client):
    def __init__(self, gateway: TeliaSoap, context: Context) -> None:
        super().__init__(gateway)
        self.most_recipients = gateway.recipients_per_call
        self._gateway = gateway
        self._password = context.secret("PASSWORD")
        self._line = HttpLine(gateway, self._password, settings=context.settings)

    async def close(self) -> None:
        await self._line.close()

    async def send(self, call: Call) -> Result:
        # Telia advises against its Unicode methods: the plain ones turn to UCS-2 when they must.
        is_unicode = self._gateway.unicode_methods and not is_gsm(call.text)
        method = "sendUnicodeSms" if is_unicode else "sendSms"
        fields = [
            *(("addresses", f"receiver:{recipient}") for recipient in call.recipients),
            ("senderName", f"sender:{sender_digits(call.sender)}"),
            ("message", call.text),
        ]
        if self._gateway.reports != "none":
            method += "WithReport"
            fields.append(("notificationType", str(self._gateway.notification_type)))
        fields.append(("isFlash", str(bool(call.extras and call.extras.wanted_class == 0))))
        answer = await self._call("SendSms", method, fields)
        root = _parsed(answer.body)
        if said := self._fault_in(root):
            if meaning(said) is Blame.SIZE:
                return too_large(self, call, said)
            if meaning(said) or "client" in _text(root, "faultcode").lower():
                outcome, trouble = outcome_of(said)
                return for_all(call, outcome, trouble or Trouble(Scope.CALL, said))
            return unexplained(call, NoAnswer(True, said))
        listed = " ".join(each.text or "" for each in _all(root, "result"))
        if ids := tuple(re.findall(r"[^\s,;]{1,255}", listed)[:6000]):
            return for_all(call, Accepted(ids, are_shared=len(call.recipients) > 1))
        return unexplained(call, answer)

    def questions(self, numbers: Sequence[str]) -> list[Question]:
        seconds = self._gateway.poll_seconds
        return [
            *[Question(Subject.MESSAGES, (), seconds)] * bool(numbers),
            *[Question(Subject.REPORTS, (), seconds)] * (self._gateway.reports == "all"),
        ]

    async def ask(self, question: Question) -> Handover:
        if question.subject is Subject.MESSAGES:
            answer = await self._call("ReceiveSms", "getReceivedSms", [])
        else:
            answer = await self._call("SendSms", "getReceivedReport", [])
        if isinstance(answer, Answer) and answer.status >= 300:
            return Handover(b"", self._fault_in(_parsed(answer.body)) or answer.detail)
        return handed_over(answer)

    async def check(self) -> Checked:
        """Every other method would use a message or a report up. This one has no addresses."""
        answer = await self._call("SendSms", "sendSms", [])
        said = self._fault_in(_parsed(answer.body))
        if said and isinstance(meaning(said), str):
            return Checked(True, phrase("It accepts the login. Only a send can try a sender name."))
        return Checked(False, said or answer.detail)

    async def _call(
        self, service: str, method: str, fields: list[tuple[str, str]]
    ) -> Answer | NoAnswer:
        envelope = _ENVELOPE.format(
            login=_escaped(self._gateway.login),
            password=_escaped(self._password),
            method=method,
            fields="".join(f"<loc:{name}>{_escaped(text)}</loc:{name}>" for name, text in fields),
        )
        path = f"/smsgw-soap/services/{service}"
        action = self._gateway.url.rstrip("/") + path
        return await self._line.post(
            path, "text/xml; charset=UTF-8", envelope.encode(), SOAPAction=action
        )

    def _fault_in(self, root: Element) -> str | None:
        for fault in _all(root, "Fault"):
            said = _text(fault, "faultstring")
            detail = " ".join(" ".join(each.itertext()) for each in _all(fault, "detail"))
            said = said if meaning(said) else f"{said} {detail}"
            return self._line.quotable(" ".join(said.split())) or flat_phrase("a SOAP fault")
        return None


def read(gateway: TeliaSoap, subject: Subject, raw: bytes) -> list[Item]:
    root, name = _parsed(raw), "Report" if subject is Subject.REPORTS else "Sms"
    if not _all(root, f"getReceived{name}Response"):
        return [Unreadable(raw, flat_phrase("it is not an answer to getReceived{name}", name=name))]
    results = (each for each in _all(root, "result") if len(each) or (each.text or "").strip())
    return [_item(gateway, subject, result) for result in results]


def _item(gateway: TeliaSoap, subject: Subject, result: Element) -> Item:
    raw, text = tostring(result, "utf-8"), _text(result, "message")
    sender = _labelled(result, "senderAddress")
    if subject is not Subject.REPORTS:
        to = _labelled(result, "smsServiceActivationNumber")
        return message_from(sender, to, text, _text(result, "received"), raw)
    receipt = receipt_in_any_order(text)
    if not (report_id := _labelled(result, "originMessageId")[:MAX_ID_LENGTH] or receipt.id):
        return Unreadable(raw, flat_phrase("it has no id"))
    state, unknown = receipt.state, if_unknown(receipt.state)
    if unknown is not None and (coded := _STATES.get(_labelled(result, "deliveryStatus"))):
        state, unknown = coded, unknown or None
    at = local_time(receipt.done, gateway.timezone)
    return DeliveryReport(
        report_id, None, optional_number(sender), *status_of(state), at, raw, unknown
    )


def _escaped(text: str) -> str:
    return escape(text, {"\r": "&#13;"})


def _mended(references: re.Match[str]) -> str:
    """An emoji may come as the two halves of its surrogate pair."""
    codes = (
        int(each[1:], 16) if each[0] == "x" else int(each)
        for each in re.findall(r"\w+", references[0])
    )
    units = "".join(chr(min(code, 0x10FFFF)) for code in codes).encode("utf-16", "surrogatepass")
    return "".join(
        f"&#{ord(each)};" for each in _NOT_XML.sub(" ", units.decode("utf-16", "replace"))
    )


def _parsed(raw: bytes) -> Element:
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", raw)
    try:
        text = raw.decode(declared[1].decode() if declared else "utf-8-sig", "replace").lstrip()
        text = _NOT_XML.sub(" ", _REFERENCES.sub(_mended, text))
        root: Element = ElementTree.fromstring(text, forbid_dtd=True)
    except (ParseError, ValueError, LookupError):
        return Element("unreadable")
    return root


def _all(root: Element, name: str) -> list[Element]:
    return root.findall(f".//{{*}}{name}")


def _text(root: Element, name: str) -> str:
    return root.findtext(f".//{{*}}{name}") or ""


def _labelled(root: Element, name: str) -> str:
    """The value of one like `sender:37251234567`."""
    return _text(root, name).split(":", 1)[-1].strip()
