"""The simulated Zoner itself. One path does everything, and its parameters say what."""

import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import date, datetime, timedelta

from msgspec import Struct

from engine.sandbox import carrier
from engine.sandbox.carrier import Fate, HttpSimulator, Rejection, troubled
from engine.sandbox.http import Request, Response, Silence, accepting
from engine.sandbox.network import Network, Sms
from engine.sandbox.simulator import Account
from engine.sandbox.zoner.inbox import Inbox
from engine.sandbox.zoner.mail import BadMail, MailServer, read_fields

_CHARSET = "ISO-8859-15"
_BAD_NUMBER, _BROKEN, _BAD_PARAMETER, _BAD_COUNTRY = "ERR -15", "ERR -20", "ERR -25", "ERR -30"
_UNLISTED_ERROR, _UNLISTED_STATUS = "ERR -40", "13:"
_NO_CREDITS = "Krediitit loppu, Tilaa lisää myynti(at)zoner.fi"
_BAD_MAIL = "Virheellisesti muotoiltu EMAIL viesti."
_PLENTY = 1_000_000  # the balance of an account that never runs out
_MAX_SEPTETS = 459
_VALIDITY = timedelta(hours=24)
_STATUSES = {  # with the GSM error code
    Fate.DELIVERED: "1:",
    Fate.BUFFERED: "2:001b",
    Fate.UNKNOWN_SUBSCRIBER: "3:0001",
    Fate.EXPIRED: "5:001b",
}


class _Sent(Struct):
    msisdn: str
    sms: Sms
    wants_report: bool
    report: tuple[Fate, datetime] | None = None


class ZonerSimulator(HttpSimulator):
    def __init__(self, account: Account, network: Network) -> None:
        super().__init__(account, network)
        self.credits_expired_on: date | None = None
        self.allowed_prefixes: tuple[str, ...] = ()  # empty: every country
        self.mails: list[bytes] = []
        self.replies: list[tuple[str, str]] = []  # address and text; they are never mailed
        self._ids = carrier.serials(network)
        self._inbox = Inbox(self._ids)
        self._sent: dict[str, _Sent] = {}

    @asynccontextmanager
    async def serving_mail(self, port: int = 0) -> AsyncIterator[str]:
        async with accepting(MailServer(self.network, self._take_mail).converse, port) as bound:
            yield f"smtp://127.0.0.1:{bound}"

    async def handle(self, request: Request) -> Response | Silence:
        if page := carrier.turned_away(self.network):
            return page
        if request.path != "/sms.php" or request.method not in ("GET", "POST"):
            return Response(404)
        fields = {  # the euro sign has two codes
            name: value.replace(b"\x80", b"\xa4").decode(_CHARSET)
            for name, value in carrier.read_form(request).items()
        }
        try:
            self._admit(fields)
            if fields.keys() & {"numberto", "numberfrom", "message"}:
                if self.network.suffers("fail"):
                    raise Rejection(_BROKEN)
                return troubled(self.network, _answer(self._send(fields)))
            if "incoming" in fields:
                return self._incoming(fields["incoming"], fields.get("id", ""))
            return _answer(self._status(fields["id"]) if "id" in fields else str(self._credits()))
        except Rejection as rejection:
            return _answer(str(rejection))

    def _take_mail(self, mail: bytes) -> None:
        self.mails.append(mail)
        fields: dict[str, str] = {}
        try:
            for name, value in read_fields(mail):
                if name in fields:
                    self.network.violations.append("Zoner: a mail gives a field twice")
                fields[name] = value
            self._admit(fields)
            answer = self._send(fields)
        except BadMail as problem:
            answer = str(self._violation(str(problem), _BAD_MAIL))
        except Rejection as rejection:
            answer = str(rejection)
        if address := fields.get("reply"):
            self.replies.append((address, answer))

    def _receive(self, msisdn: str, sms: Sms) -> None:
        self._inbox.add(self.network.sender(msisdn), sms)

    def _violation(self, what: str, answer: str = _BAD_PARAMETER) -> Rejection:
        """The code alone would not tell what was wrong."""
        self.network.violations.append(f"Zoner: {what}")
        return Rejection(answer)

    def _admit(self, fields: dict[str, str]) -> None:
        login = fields.get("username", ""), fields.get("password", "")
        if login != (self.account.login, self.account.password):
            raise Rejection(_BAD_PARAMETER)

    def _credits(self) -> int:
        if day := self.credits_expired_on:
            raise Rejection(f"Krediitit vanhentuneet: {day.day}.{day.month}.{day.year}")
        if self.account.credits == 0:
            raise Rejection(_NO_CREDITS)
        return self.account.credits or _PLENTY

    def _checked(self, fields: dict[str, str]) -> tuple[str, str, str]:
        """The recipient, the sender and the text."""
        for name in ("numberto", "numberfrom", "message"):
            if not fields.get(name):
                raise self._violation(f"{name} is missing")
        msisdn, sender, text = fields["numberto"], fields["numberfrom"], fields["message"]
        # The rule leaves out the full stop, but every example has one.
        if not re.fullmatch("[0-9]{1,15}|[A-Za-z0-9.]{1,11}", sender):
            raise self._violation("numberfrom is neither a number nor a name")
        if text.encode(_CHARSET, "replace").decode(_CHARSET) != text:
            raise self._violation(f"the message is not in {_CHARSET}")
        if carrier.units(text, False) > _MAX_SEPTETS:
            raise self._violation("the message is too long")
        if not re.fullmatch("[1-9][0-9]{6,14}", msisdn):
            raise self._violation("numberto is not one international number", _BAD_NUMBER)
        if carrier.is_refused(self.network, msisdn):
            raise Rejection(_BAD_NUMBER)
        if not msisdn.startswith(self.allowed_prefixes or ""):
            raise Rejection(_BAD_COUNTRY)
        return msisdn, sender, text

    def _send(self, fields: dict[str, str]) -> str:
        network = self.network
        msisdn, sender, text = self._checked(fields)
        if network.suffers("refuse"):
            raise Rejection(_UNLISTED_ERROR)
        parts = min(len(carrier.split(text, False)), 3)  # the price list goes by septets alone
        if not (self._credits() and carrier.spend(self.account, parts)):
            raise Rejection(_NO_CREDITS)
        sms = Sms(network.clock.now(), False, sender, text, id=next(self._ids), parts=parts)
        sent = self._sent[sms.id] = _Sent(msisdn, sms, fields.get("dr") == "1")

        def note(fate: Fate) -> None:
            if sent.wants_report and not network.suffers("drop_reports"):
                sent.report = fate, network.clock.now()

        carrier.carry(network, msisdn, sms, _VALIDITY.total_seconds(), note)
        return f"OK {sms.id}"

    def _status(self, tracking_id: str) -> str:
        if not (sent := self._sent.get(tracking_id)):
            return ""
        sms, status = sent.sms, "::"
        if sent.report:
            fate, at = sent.report
            is_renamed = fate is Fate.DELIVERED and self.network.suffers("new_status")
            status = f"{_UNLISTED_STATUS if is_renamed else _STATUSES[fate]}:{int(at.timestamp())}"
            sms.is_reported = fate is not Fate.BUFFERED
        elif sent.wants_report and self.network.clock.now() >= sms.at + _VALIDITY:
            status = f"11::{int((sms.at + _VALIDITY).timestamp())}"
        route = f"127.0.0.1:{sent.msisdn}:{sms.other_party}"
        return f"{sms.id}:{status}:{route}:{int(sms.at.timestamp())}:{sms.text}"

    def _incoming(self, number: str, wanted: str) -> Response:
        if self.account.numbers and number not in self.account.numbers:
            raise Rejection(_BAD_NUMBER)
        return Response(200, self._inbox.read(number, wanted), "text/plain;charset=ISO-8859-1")


def _answer(text: str) -> Response:
    return Response(200, text.encode(_CHARSET), f"text/plain;charset={_CHARSET}")
