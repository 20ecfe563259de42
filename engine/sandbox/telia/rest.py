"""The REST interface."""

import base64
from datetime import UTC
from typing import TypeVar
from urllib.parse import parse_qs

import msgspec
from msgspec import Struct, field

from engine.sandbox.carrier import Rejection, Violation, troubled, turned_away
from engine.sandbox.http import Request, Response, Silence
from engine.sandbox.telia.platform import BAD_LOGIN, PlatformSimulator
from engine.sandbox.telia.records import Incoming, Notice, Order, Report, stamp

_MAX_IDS = 1000
_JSON = "application/json"
_PATHS = ("/sms", "/cancel", "/report", "/reports", "/receivedSMS")
_Body = TypeVar("_Body")


class _Message(Struct, rename="camel", forbid_unknown_fields=True):
    message: str
    to: str | None = None
    sender: str | None = field(name="from", default=None)
    request_report: bool = False
    flash: bool = False

    @property
    def order(self) -> Order:
        notices = Notice.ALL if self.request_report else Notice.NONE
        return Order(self.sender or "", self.to or "", self.message, self.flash, notices)


class _Sending(Struct):
    messages: list[_Message]


class _Cancelling(Struct, rename="camel"):
    op_message_uids: list[str]


class _Asking(Struct, rename="camel"):
    sms_ids: list[str]


class _Malformed(Violation):
    pass


class TeliaRestSimulator(PlatformSimulator):
    async def handle(self, request: Request) -> Response | Silence:
        if page := turned_away(self.network):
            return page
        try:
            self.platform.admit(self.account, *_login(request))
        except Rejection as rejection:
            return _json({"reason": str(rejection)}, 401 if str(rejection) == BAD_LOGIN else 403)
        try:
            return self._route(request)
        except Rejection as rejection:
            status = 400 if isinstance(rejection, _Malformed) else 413
            return _json({"reason": self._reason(rejection)}, status)

    def _route(self, request: Request) -> Response | Silence:
        match request.method, request.path:
            case "POST", "/sms":
                if self.network.suffers("fail"):
                    return Response(503)
                return troubled(self.network, self._send(_read(request, _Sending).messages))
            case "POST", "/cancel":
                return self._cancel(_read(request, _Cancelling).op_message_uids)
            case "GET", "/reports":
                return self._reports(None)
            case "GET", "/report":
                if not (given := parse_qs(request.query.decode("latin-1")).get("smsIds")):
                    raise _Malformed("Missing smsIds")
                return self._reports(",".join(given).split(","))
            case "POST", "/report":
                return self._reports(_read(request, _Asking).sms_ids)
            case "GET", "/receivedSMS":
                return _json({"messages": list(map(self._incoming, self.platform.take_incoming()))})
        return Response(405 if request.path in _PATHS else 404)

    def _send(self, messages: list[_Message]) -> Response:
        self.platform.check_size([message.order for message in messages])
        accepted, refused = [], []
        for message in messages:
            order, echo = message.order, msgspec.to_builtins(message)
            echo["messageFormat"] = "UCS-2" if order.is_unicode else "GSM7"
            try:
                [parts] = self.platform.send(self.account, [order])
            except Rejection as rejection:
                refused.append(echo | {"errorMessage": self._reason(rejection)})
            else:
                ids = [{"opMessageUid": part.id, "messageLength": len(part.text)} for part in parts]
                accepted.append(echo | {"parts": ids})
        return _json(
            {
                "allAcceptedSuccessfully": not refused,
                "receivedMessagesCount": len(messages),
                "acceptedMessagesCount": len(accepted),
                "unacceptableMessagesCount": len(refused),
                "acceptedMessages": accepted,
                "unacceptableMessages": refused,
            }
        )

    def _cancel(self, ids: list[str]) -> Response:
        if not self.platform.may_cancel:
            raise Rejection("Request failed: Cancellation operation is not permitted")
        if len(ids) > _MAX_IDS:
            raise Violation(f"Maximum allowed opMessageUid count exceeded ({_MAX_IDS})")
        failed = [
            {"opMessageUid": part_id, "errorMessage": reason}
            for part_id in ids
            if (reason := self.platform.cancel(part_id))
        ]
        return _json(
            {
                "allCancelledSuccessfully": not failed,
                "cancelledMessagesCount": len(ids) - len(failed),
                "uncancelledMessagesCount": len(failed),
                "uncancelledMessages": failed,
            }
        )

    def _reports(self, ids: list[str] | None) -> Response:
        if ids and len(ids) > _MAX_IDS:
            raise Violation(f"Maximum allowed smsIds count exceeded ({_MAX_IDS})")
        reports = self.platform.take_reports(_MAX_IDS, None if ids is None else set(ids))
        return _json({"reports": list(map(_report, reports))})

    def _incoming(self, incoming: Incoming) -> dict[str, str]:
        sms = incoming.sms
        shown = {"from": incoming.msisdn, "message": sms.text, "to": sms.other_party}
        if self.platform.repeats:
            moment = sms.at.astimezone(UTC).isoformat(timespec="milliseconds")
            shown["received"] = moment.replace("+00:00", "Z")
        return shown


def _login(request: Request) -> tuple[str, str]:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    try:
        login, colon, password = base64.b64decode(token, validate=True).decode().partition(":")
    except ValueError:
        raise Rejection(BAD_LOGIN) from None
    if scheme.lower() != "basic" or not colon:
        raise Rejection(BAD_LOGIN)
    return login, password


def _read(request: Request, shape: type[_Body]) -> _Body:
    if not request.headers.get("content-type", "").lower().startswith(_JSON):
        raise _Malformed(f"Content-Type must be {_JSON}")
    try:
        return msgspec.json.decode(request.body, type=shape)
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise _Malformed("Malformed request body") from None


def _report(report: Report) -> dict[str, object]:
    part = report.part
    counts = {"submitCount": 1, "deliveredCount": 0} if report.status == "DELETED" else {}
    return {
        "id": part.id,
        "from": part.order.sender,
        "to": report.recipient,
        **counts,
        "submitDate": stamp(part.sms.at, "%y%m%d%H%M00"),
        "doneDate": stamp(report.at, "%y%m%d%H%M00"),
        "errorCode": f"{report.error_code:03}",
        "deliveryStatus": report.word,
        "originTimestamp": stamp(part.sms.at),
    }


def _json(body: object, status: int = 200) -> Response:
    return Response(status, msgspec.json.encode(body), _JSON)
