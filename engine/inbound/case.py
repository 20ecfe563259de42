"""What the rules for one text take and give.

A `Case` is the text, and an `Account` is its sender. A `Situation` has both, with the catalogue and
the time. The rules turn that into a `Decision`.
"""

from datetime import datetime
from enum import StrEnum
from typing import TypeVar

from msgspec import Struct

from billing.decision import Spent
from engine.catalogue.live import Revision
from engine.catalogue.matching import Request
from engine.catalogue.model import Catalogue, Channel, Keyword, Shortcode
from engine.catalogue.wording import fill_for_shortcode
from engine.catalogue.words import keys_of
from engine.gateways.adapter import Incoming
from engine.records.flags import Flag
from engine.sms.content import Extras, Fetched
from subscriptions.consent import OpenQuestion, Stop
from subscriptions.gate import Changes, Gate, Standing, open_question
from subscriptions.machine import Subscription, Transition
from subscriptions.turns import Skip

OnSale = TypeVar("OnSale", Keyword, Channel)


class Outcome(StrEnum):
    KEYWORD = "keyword"
    JOIN = "join"
    ASKED_TO_CONFIRM = "asked_to_confirm"
    ALREADY_SUBSCRIBED = "already_subscribed"
    OVERTAKEN = "overtaken"  # a join that was sent before a STOP, or another ending
    STOP = "stop"
    HELP = "help"
    UNKNOWN_WORD = "unknown_word"
    UNKNOWN_OPTION = "unknown_option"
    CLOSED = "closed"
    OVER_CAP = "over_cap"  # of the keyword, for one subscriber
    SKIP = "skip"
    OVER_LIMIT = "over_limit"
    BLOCKED = "blocked"
    ERROR = "error"
    ID_CONFLICT = "id_conflict"
    INCOMPLETE = "incomplete"
    UNKNOWN_SHORTCODE = "unknown_shortcode"
    NOT_A_PERSON = "not_a_person"
    REACTION = "reaction"
    ECHO = "echo"
    REPEAT = "repeat"  # the same SMS under another id
    HANDED_ON = "handed_on"  # a word that we do not know, to the shortcode's script
    NEEDS_CONTENT = "needs_content"  # not decided yet, and so never stored


class Code(Struct, frozen=True):
    id: int
    text: str


Stock = dict[str, list[Code]]  # by pool, next first


class Recent(Struct, frozen=True):
    """A message that we have sent."""

    message_id: int
    at: datetime
    is_reply: bool
    price_cents: int
    text: str
    in_answer_to: str


class Account(Struct):
    """What we know of a subscriber. Deciding updates it, for their next text in the group."""

    subscriber_id: int
    is_blocked: bool = False
    spent: Spent = Spent()
    # The rest are loaded only for texts that need them, and are empty otherwise. A plain purchase
    # sees no STOPs here. A rule that needs more must have `accounts.complete` load it.
    subscriptions: dict[str, Subscription] = {}
    stops: list[Stop] = []
    confirmations: dict[str, OpenQuestion] = {}  # the open questions, by shortcode
    purchases: dict[str, int] = {}  # of keywords whose replies rotate
    ordered_at: dict[str, list[datetime]] = {}  # of keywords that have a cap
    erased_at: datetime | None = None
    recent: list[Recent] | None = None  # None: not loaded
    paying_on: list[str] = []  # shortcodes; loaded with `recent`
    kept_codes: Stock = {}  # given to them in a reply that failed
    unreported_codes: list[str] = []  # the pool of each that they may yet fail to pay for

    @property
    def standing(self) -> Standing:
        """It shares our lists, so what the gate changes in it changes here too."""
        return Standing(
            subscriber_id=self.subscriber_id,
            is_blocked=self.is_blocked,
            erased_at=self.erased_at,
            subscriptions=self.subscriptions,
            stops=self.stops,
            questions=self.confirmations,
        )


class Case(Struct, frozen=True):
    """A text, and what it was read as."""

    message_id: int
    message: Incoming
    shortcode: Shortcode | None
    request: Request
    has_borrowed_id: bool = False  # the gateway has used its id for another message
    fetched: Fetched | None = None
    sent_under: Revision | None = None  # if the catalogue has changed since it was sent

    def sent_at(self, now: datetime) -> datetime:
        """By the gateway's clock, unless that is ahead of ours or it gave no time."""
        return min(self.message.sent_at or now, now)


class Decision(Struct):
    """What a text leads to. Nothing of it has happened until `store.Writes` has saved it."""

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
    has_changed_confirmation: bool = False  # kept from version 1; we use `changed_questions`
    raised: tuple[Flag, ...] = ()
    prepaid_cents: int = 0  # what the mobile operator charged before the message reached us
    changed_questions: tuple[str, ...] = ()  # their shortcodes
    is_unclear: bool = False  # a person should read it, whatever its outcome
    said_before_in: int | None = None  # the message that has the reply which we now keep back
    report_url: str | None = None  # of the script that wrote the reply
    skips: tuple[Skip, ...] = ()
    word: str | None = None  # the channel's, with which this text began a subscription

    def keep(self, changes: Changes) -> None:
        self.transitions += tuple(changes.transitions)
        self.stops += tuple(changes.stops)
        self.changed_questions += tuple(shortcode for _, shortcode in changes.questions)
        self.has_changed_confirmation = bool(self.changed_questions)


class Situation(Struct, frozen=True):
    """All that the rules may look at to decide one text. It has no way to the database."""

    case: Case
    shortcode: Shortcode
    account: Account
    stock: Stock
    revision: Revision
    now: datetime

    @property
    def catalogue(self) -> Catalogue:
        return self.revision.catalogue

    @property
    def message(self) -> Incoming:
        return self.case.message

    def notice(self, outcome: Outcome, template: str, service: str | None = None) -> Decision:
        text = fill_for_shortcode(self.catalogue, template, self.message.shortcode)
        return Decision(outcome, service, text)

    def as_it_was(self, service: OnSale) -> OnSale | None:
        """Under the catalogue in force when the text was sent, if that was another."""
        if self.case.sent_under is None:
            return None
        then: Catalogue = self.case.sent_under.catalogue
        words = set(map(keys_of, service.words))
        for each in (*then.keywords.values(), *then.channels.values()):
            is_alike = each.shortcode == service.shortcode and words & set(map(keys_of, each.words))
            if is_alike and isinstance(each, type(service)):
                return each
        return None

    def open_confirmation(self) -> OpenQuestion | None:
        """The one that this message may answer."""
        message = self.case.message
        return open_question(self.account.standing, message.shortcode, message.sent_at, self.now)

    def note(self, decision: Decision, transition: Transition | None) -> None:
        (gate := Gate(self.account.standing, self.now)).note(transition)
        decision.keep(gate.changes)

    def close_confirmation(self, decision: Decision) -> OpenQuestion | None:
        gate = Gate(self.account.standing, self.now)
        closed = gate.close_question(self.case.message.shortcode)
        decision.keep(gate.changes)
        return closed

    def ask(self, decision: Decision, question: OpenQuestion) -> None:
        (gate := Gate(self.account.standing, self.now)).put_question(question, self.case.message_id)
        decision.keep(gate.changes)
