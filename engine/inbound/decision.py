"""What an incoming message leads to: the reply, the charge and any change of consent."""

from datetime import datetime
from enum import StrEnum

from msgspec import Struct

from billing.decision import Charge, Waiver, decide
from billing.ledger import BillingType, Sale
from billing.money import price_text
from engine import flags
from engine.catalogue.live import Revision
from engine.catalogue.matching import HelpRequest, JoinRequest, KeywordRequest, Request, StopRequest
from engine.catalogue.model import Service, Shortcode
from engine.catalogue.templates import render
from engine.gateways.adapter import Incoming
from subscriptions import consent
from subscriptions.consent import Offer, Stop
from subscriptions.machine import State, Subscription, Terms, Transition


class Outcome(StrEnum):
    KEYWORD = "keyword"
    JOIN = "join"
    OVERTAKEN = "overtaken"  # a join that was sent before a STOP
    STOP = "stop"
    HELP = "help"
    UNKNOWN_WORD = "unknown_word"
    OVER_LIMIT = "over_limit"
    ERROR = "error"
    ID_CONFLICT = "id_conflict"
    UNKNOWN_SHORTCODE = "unknown_shortcode"


class Account(Struct):
    """What we know of a subscriber. Deciding updates it, for their next message in the group."""

    subscriber_id: int
    spent_cents: int = 0
    subscriptions: dict[str, Subscription] = {}
    stops: list[Stop] = []


class Case(Struct, frozen=True):
    message_id: int
    message: Incoming
    shortcode: Shortcode | None
    request: Request
    has_borrowed_id: bool  # the gateway has used its id for another message


class Decision(Struct):
    outcome: Outcome
    service: str | None = None
    reply: str = ""
    reply_cents: int = 0
    own_vat_basis_points: int | None = None
    transitions: list[Transition] = []
    stops: list[Stop] = []
    raised: list[flags.Flag] = []
    prepaid_cents: int = 0  # what the mobile operator charged before the message reached us


def decide_message(case: Case, account: Account, revision: Revision, now: datetime) -> Decision:
    if case.shortcode is None:
        detail = f"It was sent to {case.message.shortcode}, which this gateway does not have."
        flag = flags.on_message(flags.Kind.UNKNOWN_SHORTCODE, case.message_id, detail)
        return Decision(Outcome.UNKNOWN_SHORTCODE, raised=[flag])
    decision = _Desk(case, case.shortcode, account, revision, now).answer()
    if case.has_borrowed_id:
        detail = "Its id belongs to a message with another sender or text. It was not charged."
        decision.raised.append(flags.on_message(flags.Kind.ID_CONFLICT, case.message_id, detail))
    elif case.shortcode.billing == "mo":
        decision.prepaid_cents = case.shortcode.price_cents
        if (
            decide(decision.prepaid_cents, account.spent_cents, revision.limits)
            is Waiver.OVER_LIMIT
        ):
            detail = "The mobile operator billed it past the subscriber's limit. Refund it."
            decision.raised.append(flags.on_message(flags.Kind.OVER_LIMIT, case.message_id, detail))
    account.spent_cents += decision.prepaid_cents + decision.reply_cents
    return decision


def sale_of(case: Case, decision: Decision, subscriber_id: int, reply_id: int) -> Sale | None:
    if not (decision.prepaid_cents or decision.reply_cents):
        return None
    return Sale(
        message_id=case.message_id if decision.prepaid_cents else reply_id,
        subscriber_id=subscriber_id,
        billing_type=BillingType.MO if decision.prepaid_cents else BillingType.REPLY,
        shortcode=case.message.shortcode,
        service=decision.service,
        mobile_operator=case.message.mobile_operator,
        price_cents=decision.prepaid_cents or decision.reply_cents,
        own_vat_basis_points=decision.own_vat_basis_points,
    )


class _Desk(Struct, frozen=True):
    """One message on a shortcode that we know, with all that its answer depends on."""

    case: Case
    shortcode: Shortcode
    account: Account
    revision: Revision
    now: datetime

    def answer(self) -> Decision:
        match self.case.request:
            case StopRequest(channels):
                return self._stop(channels)
            case _ if self.case.has_borrowed_id:
                return self._notice(Outcome.ID_CONFLICT, self.shortcode.error_reply)
            case HelpRequest():
                return self._notice(Outcome.HELP, self.shortcode.help_reply)
            case KeywordRequest(name, args):
                return self._keyword(name, args)
            case JoinRequest(name):
                return self._join(name)
            case _:
                return self._notice(Outcome.UNKNOWN_WORD, self.shortcode.unknown_reply)

    def _notice(self, outcome: Outcome, template: str, service: str | None = None) -> Decision:
        values = {"shortcode": self.case.message.shortcode}
        return Decision(outcome, service, render(template, values))

    def _fill(self, template: str, service: Service, args: str = "") -> str:
        values = {
            "shortcode": service.shortcode,
            "keyword": service.words[0],
            "price": price_text(service.price_cents or self.shortcode.price_cents),
            "args": args,
        }
        return render(template, values)

    def _keyword(self, name: str, args: str) -> Decision:
        keyword = self.revision.catalogue.keywords[name]
        charge = decide(keyword.price_cents, self.account.spent_cents, self.revision.limits)
        if charge is Waiver.OVER_LIMIT:
            return self._notice(Outcome.OVER_LIMIT, self.shortcode.limit_reply, name)
        reply = self._fill(keyword.reply, keyword, args)
        if isinstance(charge, Charge) and not reply:
            return self._notice(Outcome.ERROR, self.shortcode.error_reply, name)
        price_cents = charge.price_cents if isinstance(charge, Charge) else 0
        return Decision(Outcome.KEYWORD, name, reply, price_cents, keyword.own_vat_basis_points)

    def _join(self, name: str) -> Decision:
        channel, message = self.revision.catalogue.channels[name], self.case.message
        terms = Terms(channel.price_cents, self.revision.number)
        offer = Offer(name, channel.shortcode, terms, channel.activation_seconds)
        request = consent.Request(
            self.case.message_id,
            self.account.subscriber_id,
            message.mobile_operator,
            message.sent_at,
        )
        if consent.is_overtaken(request, offer, self.account.stops):
            return Decision(Outcome.OVERTAKEN, name)
        joined = consent.join(self.account.subscriptions.get(name), offer, request, self.now)
        self.account.subscriptions[name] = joined.subscription
        welcome = "" if channel.gateway_greets else self._fill(channel.welcome, channel)
        return Decision(Outcome.JOIN, name, welcome, transitions=[joined])

    def _stop(self, named: tuple[str, ...]) -> Decision:
        message, account = self.case.message, self.account
        sent_at = message.sent_at or self.now
        stops = [
            Stop(self.case.message_id, account.subscriber_id, message.shortcode, channel, sent_at)
            for channel in named or [None]
        ]
        account.stops += stops
        covered = [
            (subscription, stop)
            for stop in stops
            for subscription in account.subscriptions.values()
            if subscription.shortcode == stop.shortcode
            and stop.channel in (None, subscription.channel)
        ]
        transitions = [t for s, stop in covered if (t := consent.withdraw(s, stop, self.now))]
        account.subscriptions |= {t.subscription.channel: t.subscription for t in transitions}
        left = [s.channel for s, _ in covered if s.state is not State.ENDED]
        return Decision(
            Outcome.STOP,
            named[0] if len(named) == 1 else None,
            self._goodbye(named, left),
            transitions=transitions,
            stops=stops,
        )

    def _goodbye(self, named: tuple[str, ...], left: list[str]) -> str:
        channels = [self.revision.catalogue.channels[name] for name in named or left]
        ours = [channel for channel in channels if not channel.gateway_greets]
        if channels and not ours:
            return ""
        goodbyes = " ".join(self._fill(channel.goodbye, channel) for channel in ours).strip()
        general = self._notice(Outcome.STOP, self.shortcode.stop_reply).reply
        # The general reply says that all has ended, which after a named STOP may be untrue.
        subscriptions = self.account.subscriptions.values()
        here = (s for s in subscriptions if s.shortcode == self.case.message.shortcode)
        if any(subscription.state is not State.ENDED for subscription in here):
            return goodbyes
        return (goodbyes or general) if named else (general or goodbyes)
