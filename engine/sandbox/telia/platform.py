"""The rules and queues that REST and SOAP share."""

import re
from collections import Counter
from collections.abc import Container, Sequence
from datetime import timedelta

from engine.sandbox import carrier
from engine.sandbox.carrier import Fate, HttpSimulator, Rejection, Violation
from engine.sandbox.network import Network, Sms
from engine.sandbox.simulator import Account
from engine.sandbox.telia.records import WAITING, Incoming, Order, Part, Report, stamp

BAD_LOGIN = "Invalid login credentials"
_MAX_MESSAGES = 600
_MAX_CHARACTERS = 1530
_REQUEST_SECONDS = 30
_VALIDITY_SECONDS = 7 * 86400
_REPORT_LIFE = timedelta(days=8)
_STATUSES = {
    Fate.BUFFERED: WAITING,
    Fate.DELIVERED: "DELIVRD",
    Fate.UNKNOWN_SUBSCRIBER: "UNDELIV",
    Fate.EXPIRED: "EXPIRED",
}


class Platform:
    def __init__(self, network: Network) -> None:
        self.rate_per_second: float = 20
        self.repeats = 0  # how many times an incoming message can be asked for again
        self.may_cancel = True
        self.may_report = True
        self.is_blocked = False
        self.allowed_senders: tuple[str, ...] = ()  # this and the next, empty: all
        self.allowed_prefixes: tuple[str, ...] = ()
        self._network = network
        self._ids = carrier.serials(network)
        self._parts: dict[str, Part] = {}
        self._parts_by_month: Counter[str] = Counter()
        self._reports: list[Report] = []
        self._incoming: list[Incoming] = []

    def admit(self, account: Account, login: str, password: str) -> None:
        if (login, password) != (account.login, account.password):
            raise Rejection(BAD_LOGIN)
        if self.is_blocked:
            raise Rejection("User account is blocked")

    def check_size(self, orders: Sequence[Order]) -> None:
        if (count := len(orders)) > _MAX_MESSAGES:
            raise Violation(f"Input message count exceeds the limit ({_MAX_MESSAGES}): {count}")
        if sum(len(order.texts) for order in orders) > self.rate_per_second * _REQUEST_SECONDS:
            raise Rejection(
                f"Your account throughput limit({self.rate_per_second:.2f} SMS/sec) is not enough"
                " to accept all those messages with one HTTP request"
            )

    def send(self, account: Account, orders: Sequence[Order]) -> list[list[Part]]:
        """All of them or none."""
        for order in orders:
            _check_form(order)
            self._check_rights(order)
        month = stamp(self._network.clock.now(), "%Y-%m")
        used = self._parts_by_month[month] + sum(len(order.texts) for order in orders)
        if account.credits is not None and used > account.credits:
            raise Rejection(f"Monthly message limit({account.credits}) exceeded")
        self._parts_by_month[month] = used
        return [self._carry(order) for order in orders]

    def cancel(self, part_id: str) -> str | None:
        """Why it could not be done."""
        if not (part := self._parts.get(part_id)):
            return "Message not found"
        if part.status is None:
            return "Cancel operation was unsuccessful"
        if part.status != WAITING:
            return f"Message already reached final status: {part.status}"
        part.sms.failure = "DELETED"
        self._note(part, "DELETED")
        return None

    def take_reports(
        self, at_most: int | None = None, ids: Container[str] | None = None
    ) -> list[Report]:
        """The oldest first, and each only once."""
        oldest = self._network.clock.now() - _REPORT_LIFE
        waiting, self._reports = [report for report in self._reports if report.at > oldest], []
        taken: list[Report] = []
        for report in waiting:
            if len(taken) != at_most and (ids is None or report.part.id in ids):
                taken.append(report)
                report.part.sms.is_reported |= report.status != WAITING
            else:
                self._reports.append(report)
        return taken

    def receive(self, msisdn: str, sms: Sms) -> None:
        self._incoming.append(Incoming(self._network.sender(msisdn), sms))

    def take_incoming(self) -> list[Incoming]:
        taken = self._incoming
        for message in taken:
            message.times_handed += 1
            message.sms.is_reported = True
        self._incoming = [message for message in taken if message.times_handed <= self.repeats]
        return taken

    def _check_rights(self, order: Order) -> None:
        is_stranger = self.allowed_senders and order.sender not in self.allowed_senders
        if is_stranger or self._network.suffers("refuse"):
            raise Rejection(f"Sender name or number is not allowed: {order.sender}")
        is_agreed = order.msisdn.startswith(self.allowed_prefixes or "")
        if not is_agreed or carrier.is_refused(self._network, order.msisdn):
            raise Rejection("Recipient number is not allowed")
        if order.notices and not self.may_report:
            raise Rejection("Delivery report not allowed")

    def _carry(self, order: Order) -> list[Part]:
        sms = Sms(self._network.clock.now(), False, order.sender, order.text)
        parts = [Part(next(self._ids), text, order, sms) for text in order.texts]
        sms.id, sms.parts = parts[0].id, len(parts)
        sms.message_class = 0 if order.is_flash else None
        self._parts |= {part.id: part for part in parts}

        def tell(fate: Fate) -> None:
            for part in parts:
                if part.status != "DELETED":
                    self._note(part, _STATUSES[fate])

        carrier.carry(self._network, order.msisdn, sms, _VALIDITY_SECONDS, tell)
        return parts

    def _note(self, part: Part, status: str) -> None:
        network, part.status = self._network, status
        is_renamed = status == "DELIVRD" and network.suffers("new_status")
        recipient = network.written(part.order.recipient)
        report = Report(part, status, network.clock.now(), recipient, is_renamed)
        if report.notice in part.order.notices and not network.suffers("drop_reports"):
            self._reports.append(report)


def _check_form(order: Order) -> None:
    if not order.sender:
        raise Violation("Missing sender name or number")
    if len(order.sender) > 11 and not re.fullmatch("[0-9]+", order.sender):
        raise Violation("Alphanumeric sender name exceeds max length(11)")
    if forbidden := "".join(c for c in order.sender if not carrier.is_gsm(c)):
        raise Violation(f"Sender name contains forbidden character(s): {forbidden}")
    if not order.recipient:
        raise Violation("Missing recipient number")
    if not re.fullmatch("[0-9]{1,15}", order.recipient):
        raise Violation("Recipient number is not valid")
    if len(order.text) > _MAX_CHARACTERS:
        raise Violation(f"Message exceeds maximum length: {_MAX_CHARACTERS}")


class PlatformSimulator(HttpSimulator):
    """An interface to the platform."""

    def __init__(self, account: Account, network: Network) -> None:
        super().__init__(account, network)
        self.platform = Platform(network)

    def _receive(self, msisdn: str, sms: Sms) -> None:
        self.platform.receive(msisdn, sms)

    def _reason(self, rejection: Rejection) -> str:
        if isinstance(rejection, Violation):
            self.network.violations.append(f"Telia: {rejection}")
        return str(rejection)
