"""One message on a shortcode that we know, with all that its answer depends on."""

from datetime import datetime
from enum import StrEnum

from msgspec import Struct

from billing.decision import Spent
from engine.catalogue.live import Revision
from engine.catalogue.matching import Request
from engine.catalogue.model import Shortcode
from engine.catalogue.templates import render
from engine.gateways.adapter import Incoming
from engine.records.flags import Flag
from engine.sms.content import Extras, Fetched
from subscriptions.consent import Confirmation, Stop
from subscriptions.machine import EndReason, State, Subscription, Transition, end


class Outcome(StrEnum):
    KEYWORD = "keyword"
    JOIN = "join"
    ASKED_TO_CONFIRM = "asked_to_confirm"
    OVERTAKEN = "overtaken"  # a join that was sent before a STOP
    STOP = "stop"
    HELP = "help"
    UNKNOWN_WORD = "unknown_word"
    UNKNOWN_OPTION = "unknown_option"
    OVER_LIMIT = "over_limit"
    BLOCKED = "blocked"
    ERROR = "error"
    ID_CONFLICT = "id_conflict"
    INCOMPLETE = "incomplete"
    UNKNOWN_SHORTCODE = "unknown_shortcode"
    NEEDS_CONTENT = "needs_content"  # not decided yet, and so never stored


class Account(Struct):
    """What we know of a subscriber. Deciding updates it, for their next message in the group."""

    subscriber_id: int
    is_blocked: bool = False
    spent: Spent = Spent()
    subscriptions: dict[str, Subscription] = {}
    stops: list[Stop] = []
    confirmations: dict[str, Confirmation] = {}  # by shortcode
    purchases: dict[str, int] = {}  # of keywords whose replies rotate


class Code(Struct, frozen=True):
    id: int
    text: str


Stock = dict[str, list[Code]]  # by pool, next first


class Case(Struct, frozen=True):
    message_id: int
    message: Incoming
    shortcode: Shortcode | None
    request: Request
    has_borrowed_id: bool = False  # the gateway has used its id for another message
    fetched: Fetched | None = None


class Decision(Struct):
    outcome: Outcome
    service: str | None = None
    reply: str = ""
    reply_cents: int = 0
    own_vat_basis_points: int | None = None
    extras: Extras | None = None
    args: str = ""
    option: str | None = None
    code: Code | None = None
    transitions: tuple[Transition, ...] = ()
    stops: tuple[Stop, ...] = ()
    has_changed_confirmation: bool = False
    raised: tuple[Flag, ...] = ()
    prepaid_cents: int = 0  # what the mobile operator charged before the message reached us


class Desk(Struct, frozen=True):
    case: Case
    shortcode: Shortcode
    account: Account
    stock: Stock
    revision: Revision
    now: datetime

    def notice(self, outcome: Outcome, template: str, service: str | None = None) -> Decision:
        text = render(template, {"shortcode": self.case.message.shortcode})
        return Decision(outcome, service, self.revision.catalogue.outgoing(text))

    def open_confirmation(self) -> Confirmation | None:
        """The one that this message may answer."""
        message = self.case.message
        found = self.account.confirmations.get(message.shortcode)
        return found if found and found.is_answered_by(message.sent_at, self.now) else None

    def note(self, decision: Decision, transition: Transition | None) -> None:
        if transition:
            decision.transitions += (transition,)
            self.account.subscriptions[transition.subscription.channel] = transition.subscription

    def close_confirmation(self, decision: Decision) -> Confirmation | None:
        closed = self.account.confirmations.pop(self.case.message.shortcode, None)
        decision.has_changed_confirmation |= closed is not None
        return closed

    def ask(self, decision: Decision, question: Confirmation) -> None:
        """It takes the place of any other question, which is then answered no."""
        old = self.close_confirmation(decision)
        if (
            old
            and not old.is_purchase
            and (question.is_purchase or question.service != old.service)
        ):
            waiting = self.account.subscriptions.get(old.service)
            if waiting and waiting.state is State.AWAITING_CONFIRMATION:
                message_id = self.case.message_id
                self.note(decision, end(waiting, EndReason.NOT_CONFIRMED, self.now, message_id))
        self.account.confirmations[question.shortcode] = question
        decision.has_changed_confirmation = True
