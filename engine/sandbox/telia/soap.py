"""The SOAP interface, after Parlay X."""

import re
from collections.abc import Iterable
from xml.etree.ElementTree import Element, ParseError
from xml.sax.saxutils import escape

from defusedxml.ElementTree import fromstring

from engine.sandbox.carrier import Rejection, Violation, troubled, turned_away
from engine.sandbox.http import Request, Response, Silence
from engine.sandbox.telia.platform import PlatformSimulator
from engine.sandbox.telia.records import Incoming, Notice, Order, Report, stamp

_SOAP = "http://schemas.xmlsoap.org/soap/envelope/"
_SEND = "http://www.csapi.org/schema/parlayx/sms/send/v2_0/local"
_RECEIVE = "http://www.csapi.org/schema/parlayx/sms/receive/v2_0/local"
_PREFIXES = {
    "soap": _SOAP,
    "loc": _SEND,
    "wsse": "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd",
}
_METHODS = {
    "/smsgw-soap/services/SendSms": (
        "sendSms",
        "sendSmsWithReport",
        "sendUnicodeSms",
        "sendUnicodeSmsWithReport",
        "getReceivedReport",
    ),
    "/smsgw-soap/services/ReceiveSms": ("getReceivedSms",),
}
_DELIVERY_STATUSES = {Notice.DELIVERED: 0, Notice.BUFFERED: 1, Notice.FAILED: 2}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class TeliaSoapSimulator(PlatformSimulator):
    async def handle(self, request: Request) -> Response | Silence:
        if page := turned_away(self.network):
            return page
        if request.path not in _METHODS:
            return Response(404)
        if request.method != "POST":
            return Response(405)
        try:
            return self._answer(request)
        except Rejection as rejection:
            fault = _fields(faultcode="soapenv:Client", faultstring=self._reason(rejection))
            return _envelope(f"<soapenv:Fault>{fault}</soapenv:Fault>", 500)

    def _answer(self, request: Request) -> Response | Silence:
        envelope, call = _read(request)
        token = "soap:Header/wsse:Security/wsse:UsernameToken/wsse:"
        login, password = (_text(envelope, token + name) for name in ("Username", "Password"))
        self.platform.admit(self.account, login, password)
        method = call.tag.removeprefix(f"{{{_SEND}}}")
        if method == call.tag or method not in _METHODS[request.path]:
            raise Violation("No such operation")
        if method == "getReceivedSms":
            return _response(method, map(self._incoming, self.platform.take_incoming()))
        if method == "getReceivedReport":
            return _response(method, map(_report, self.platform.take_reports()))
        if self.network.suffers("fail"):
            return Response(503)
        orders = _orders(method, call)
        self.platform.check_size(orders)
        sent = self.platform.send(self.account, orders)
        results = (f"<result>{','.join(part.id for part in parts)}</result>" for parts in sent)
        return troubled(self.network, _response(method, results))

    def _incoming(self, incoming: Incoming) -> str:
        sms = incoming.sms
        fields = _fields(
            message=sms.text,
            senderAddress=f"sender:{incoming.msisdn}",
            smsServiceActivationNumber=f"recipient:{sms.other_party}",
        )
        if self.platform.repeats:
            layout = f"%Y-%m-%d %H:%M:%S.{sms.at.microsecond // 1000:03}%z"
            fields += _fields(received=stamp(sms.at, layout))
        return f'<ns1:result xmlns:ns1="{_RECEIVE}">{fields}</ns1:result>'


def _read(request: Request) -> tuple[Element, Element]:
    """The envelope, and the call in it."""
    headers = request.headers
    if headers.get("content-type", "").partition(";")[0].strip().lower() != "text/xml":
        raise Violation("Content-Type must be text/xml")
    service = re.escape(headers.get("host", "") + request.path)
    if not re.fullmatch(rf"https?://{service}(\?wsdl)?", headers.get("soapaction", "").strip('"')):
        raise Violation("SOAPAction must be the URL of the service")
    try:
        envelope = fromstring(request.body, forbid_dtd=True)
    except (ParseError, ValueError, LookupError):
        raise Violation("Malformed envelope") from None
    call = envelope.find("soap:Body/*", _PREFIXES)
    if envelope.tag != f"{{{_SOAP}}}Envelope" or call is None:
        raise Violation("Malformed envelope")
    return envelope, call


def _text(parent: Element, path: str) -> str:
    return parent.findtext(path, "", _PREFIXES)


def _orders(method: str, call: Element) -> list[Order]:
    label, _, sender = _text(call, "loc:senderName").partition(":")
    if label != "sender":
        raise Violation("Missing sender name or number")
    addresses = [element.text or "" for element in call.findall("loc:addresses", _PREFIXES)]
    if not addresses:
        raise Violation("Missing recipient number")
    if not all(address.startswith("receiver:") for address in addresses):
        raise Violation("Recipient number is not valid")
    if (text := call.findtext("loc:message", None, _PREFIXES)) is None:
        raise Violation("Missing message")
    is_flash = _text(call, "loc:isFlash").lower() in ("true", "1")
    notices = _notices(_text(call, "loc:notificationType") if "WithReport" in method else "")
    recipients = (address.removeprefix("receiver:") for address in addresses)
    return [Order(sender, to, text, is_flash, notices, "Unicode" in method) for to in recipients]


def _notices(given: str) -> Notice:
    if not re.fullmatch("[0-7]?", given):
        raise Violation("Invalid notificationType")
    # Zero asks for a default, which the specification does not name.
    return Notice.DELIVERED | Notice.FAILED if given == "0" else Notice(int(given or 0))


def _report(report: Report) -> str:
    part, minute = report.part, "%y%m%d%H%M"
    receipt = (
        f"id:{part.id} sub:001 dlvr:{report.notice is Notice.DELIVERED:03}"
        f" submit date:{stamp(part.sms.at, minute)} done date:{stamp(report.at, minute)}"
        f" stat:{report.word} err:{report.error_code:03} text:{part.text[:20]}"
    )
    fields = _fields(
        message=receipt,
        senderAddress=f"sender:{report.recipient}",
        receiverAddress=f"recipient:{part.order.sender}",
        originMessageId=f"originmessageid:{part.id}",
        deliveryStatus=f"deliverystatus:{_DELIVERY_STATUSES[report.notice]}",
        reasonCode=f"reasoncode:{report.error_code}",
        originTimestamp=f"origintimestamp:{stamp(part.sms.at, '%d%m%y%H%M%S')}",
    )
    return f"<result>{fields}</result>"


def _fields(**values: str) -> str:
    # A parser would turn a bare carriage return into a line feed.
    texts = {name: escape(_NOT_XML.sub("?", v), {"\r": "&#13;"}) for name, v in values.items()}
    return "".join(f'<{name} xmlns="">{text}</{name}>' for name, text in texts.items())


def _response(method: str, results: Iterable[str]) -> Response:
    return _envelope(f'<{method}Response xmlns="{_SEND}">{"".join(results)}</{method}Response>')


def _envelope(content: str, status: int = 200) -> Response:
    document = (
        f'<?xml version="1.0" encoding="UTF-8"?><soapenv:Envelope xmlns:soapenv="{_SOAP}">'
        f"<soapenv:Body>{content}</soapenv:Body></soapenv:Envelope>"
    )
    return Response(status, document.encode(), "text/xml;charset=UTF-8")
