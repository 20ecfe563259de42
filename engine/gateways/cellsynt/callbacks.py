"""Cellsynt's requests to us."""

from billing.verdict import Status
from engine.gateways.adapter import MAX_ID_LENGTH, DeliveryReport, HttpAnswer, Incoming, Reply
from engine.gateways.cellsynt.settings import Cellsynt
from engine.gateways.query import optional_number, parameters, required_number
from engine.sms.numbers import form_of

_STATUSES = {"delivered": Status.DELIVERED, "failed": Status.FAILED, "buffered": Status.PENDING}


class CellsyntCallbacks:
    def __init__(self, gateway: Cellsynt) -> None:
        self._charset = gateway.charset

    def read_message(self, query: bytes) -> Incoming:
        given = parameters(query, self._charset)
        return Incoming(
            gateway_id=None,
            msisdn=required_number(given, "originator"),
            shortcode=required_number(given, "destination"),
            text=given.get("text", ""),
            mobile_operator=None,
            sent_at=None,
            raw=query,
            number_form=form_of(given["originator"]),
        )

    def read_report(self, query: bytes) -> DeliveryReport:
        given = parameters(query, self._charset)
        word = given.get("status", "").strip().lower()
        status = _STATUSES.get(word, Status.PENDING)
        return DeliveryReport(
            gateway_id=given.get("trackingid", "").strip()[: MAX_ID_LENGTH + 1] or None,
            reference=None,
            msisdn=optional_number(given.get("destination", "")),
            status=status,
            # The vendor warns against building on its reports: this reason ends nothing.
            reason="delivery_failed" if status is Status.FAILED else None,
            reported_at=None,
            raw=query,
            unknown_status=None if word in _STATUSES else word,
        )

    def answer(self, reply: Reply | None, report_url: str) -> HttpAnswer:
        return HttpAnswer(200)
