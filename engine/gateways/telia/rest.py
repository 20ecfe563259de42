"""Telia's REST interface."""

import json
from base64 import b64encode
from collections.abc import Sequence
from typing import Any
from urllib.parse import urlencode

from engine.errors import flat_phrase, phrase
from engine.gateways.adapter import (
    MAX_ID_LENGTH,
    Accepted,
    Call,
    Checked,
    DeliveryReport,
    Handover,
    Item,
    Outcome,
    Question,
    Refused,
    Result,
    Scope,
    Sent,
    Subject,
    Trouble,
    Unknown,
    Unreadable,
    for_all,
)
from engine.gateways.client import Client, Context
from engine.gateways.http import Answer, HttpLine, NoAnswer, handed_over, unexplained
from engine.gateways.query import optional_number
from engine.gateways.receipts import if_unknown, local_time, status_of
from engine.gateways.telia.errors import Blame, meaning, outcome_of, too_large
from engine.gateways.telia.incoming import message_from
from engine.gateways.telia.settings import TeliaRest
from engine.sms.numbers import as_given, sender_digits
from engine.sms.segments import storable

_PAGE, _LONGEST_QUERY = 1000, 1500


class RestClient(Client):
    def __init__(self, gateway: TeliaRest, context: Context) -> None:
        super().__init__(gateway)
        self.most_recipients = gateway.recipients_per_call
        self.ids_per_question = _PAGE if gateway.reports == "by_id" else 0
        self._gateway = gateway
        password = context.secret("PASSWORD")
        login = b64encode(f"{gateway.login}:{password}".encode()).decode()
        headers = {"Authorization": f"Basic {login}", "Accept": "application/json"}
        self._line = HttpLine(gateway, password, headers, context.settings)

    async def close(self) -> None:
        await self._line.close()

    async def send(self, call: Call) -> Result:
        common = {
            "from": sender_digits(call.sender),
            "message": call.text,
            "flash": bool(call.extras and call.extras.wanted_class == 0),
            "requestReport": self._gateway.reports != "none",
        }
        answer = await self._post("/sms", messages=[common | {"to": to} for to in call.recipients])
        if isinstance(answer, NoAnswer) or answer.status >= 500:
            return unexplained(call, answer)
        if answer.status == 200:
            return self._read_outcomes(call, _document(answer.body))
        said = self._reason(answer)
        if meaning(said) is Blame.ACCOUNT:
            return for_all(call, *outcome_of(said))
        if answer.status == 413:
            return too_large(self, call, said)
        if answer.status == 400:
            return for_all(call, Refused(said), Trouble(Scope.CALL, said))
        return unexplained(call, answer)

    def _read_outcomes(self, call: Call, document: Any) -> Result:
        named: dict[str, Outcome] = {}
        trouble = None
        for each in _list(document, "unacceptableMessages"):
            outcome, found = outcome_of(self._line.quotable(_text(each, "errorMessage")))
            named[as_given(_text(each, "to"))], trouble = outcome, trouble or found
        for each in _list(document, "acceptedMessages"):
            ids = filter(None, (_id(part, "opMessageUid") for part in _list(each, "parts")[:255]))
            named[as_given(_text(each, "to"))] = Accepted(tuple(ids))
        if not named.keys() >= set(call.recipients):
            trouble = Trouble(Scope.GATEWAY, flat_phrase("the answer leaves out a recipient"))
        return Result({to: named.get(to, Unknown()) for to in call.recipients}, trouble)

    async def recall(self, parts: Sequence[Sent]) -> set[str] | None:
        answer = await self._post("/cancel", opMessageUids=[part.id for part in parts])
        if isinstance(answer, NoAnswer) or answer.status not in (200, 400, 413):
            return None
        document = _document(answer.body)
        if answer.status != 200 or not _text(document, "cancelledMessagesCount").strip("0"):
            return set()
        too_late = {_id(each, "opMessageUid") for each in _list(document, "uncancelledMessages")}
        return {part.id for part in parts} - too_late

    def questions(self, numbers: Sequence[str]) -> list[Question]:
        seconds = self._gateway.poll_seconds
        return [
            *[Question(Subject.MESSAGES, (), seconds)] * bool(numbers),
            *[Question(Subject.REPORTS, (), seconds, _PAGE)] * (self._gateway.reports == "all"),
        ]

    async def ask(self, question: Question) -> Handover:
        query = urlencode({"smsIds": question.about}, doseq=True)
        if question.subject is Subject.MESSAGES:
            answer = await self._line.get("/receivedSMS")
        elif len(query) > _LONGEST_QUERY:
            answer = await self._post("/report", smsIds=question.about)
        else:
            answer = await self._line.get(f"/report?{query}" if query else "/reports")
        if isinstance(answer, Answer) and answer.status >= 300:
            return Handover(b"", self._reason(answer))
        return handed_over(answer)

    async def check(self) -> Checked:
        """No message has this id, so no report is used up."""
        answer = await self.ask(Question(Subject.REPORTS, ("0",)))
        if answer.trouble or "reports" not in _document(answer.raw):
            return Checked(False, answer.trouble or phrase("the answer is not Telia's"))
        return Checked(True, phrase("It accepts the login. Only a send can try a sender name."))

    async def _post(self, path: str, **body: object) -> Answer | NoAnswer:
        return await self._line.post(path, "application/json", json.dumps(body).encode())

    def _reason(self, answer: Answer) -> str:
        return self._line.quotable(_text(_document(answer.body), "reason")) or answer.detail


def read(gateway: TeliaRest, subject: Subject, raw: bytes) -> list[Item]:
    key, document = "reports" if subject is Subject.REPORTS else "messages", _document(raw)
    if raw.strip() and not isinstance(document.get(key, False), list | None):
        return [Unreadable(raw, flat_phrase("it is not a list of {key}", key=key))]
    return [_item(gateway, subject, each) for each in _list(document, key)]


def _item(gateway: TeliaRest, subject: Subject, fields: Any) -> Item:
    raw = json.dumps(fields).encode()
    if subject is not Subject.REPORTS:
        sender, to, text, at = (_text(fields, key) for key in ("from", "to", "message", "received"))
        if sender and not isinstance(fields.get("message", []), str | int | None):
            return Unreadable(raw, flat_phrase("it has no text"))
        return message_from(sender, to, text, at, raw)
    if not (report_id := _id(fields, "id")):
        return Unreadable(raw, flat_phrase("it has no id"))
    state = _text(fields, "deliveryStatus")
    done = local_time(_text(fields, "doneDate"), gateway.timezone)
    msisdn = optional_number(_text(fields, "to"))
    return DeliveryReport(report_id, None, msisdn, *status_of(state), done, raw, if_unknown(state))


def _document(raw: bytes) -> dict[str, Any]:
    """Leniently: one subscriber's odd character must not hide the others' messages."""
    try:
        found = json.loads(raw.decode("utf-8-sig", "replace"), strict=False)
    except (ValueError, RecursionError):
        return {}
    return found if isinstance(found, dict) else {}


def _list(fields: Any, key: str) -> list[Any]:
    found = fields.get(key) if isinstance(fields, dict) else None
    return found if isinstance(found, list) else []


def _text(fields: Any, key: str) -> str:
    found = fields.get(key) if isinstance(fields, dict) else None
    return storable(str(found)) if isinstance(found, str | int) else ""


def _id(fields: Any, key: str) -> str:
    """One of the specification's examples has an id in quotes of its own."""
    return _text(fields, key).strip('" ')[:MAX_ID_LENGTH]
