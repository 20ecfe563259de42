"""One handset's own log beside its page of the books, and what can be told from the two."""

from collections import Counter
from datetime import timedelta
from enum import StrEnum

from msgspec import Struct

from tests.chaos.books import Books
from tests.chaos.lag import Lags

SECOND = timedelta(seconds=1)


class Excuse(StrEnum):
    """What a failover to a standby that was behind may do by design. docs/faults.md explains."""

    LOST_ORDER = "orders of pushes that were lost"
    LOST_PUSH = "pushed messages whose rows were lost, and whose push is flagged"
    LOST_CLAIM = "pushed messages that only a dead node knew it had sent"
    LOST_TEXT = "texts that only a dead node knew"
    DECIDED_AGAIN = "such texts that were retried, and then decided otherwise"
    LOST_REPORT = "reports that only a dead node knew"
    LOST_QUESTION = "purchases whose question only a dead node knew"
    LOST_JOIN = "pushed messages inside the window of a lost join"
    STOP_ANSWER = "STOPs that were entered again, and whose retry got other words"
    PAST_LIMIT = "limits passed by charges that were lost, or are flagged for refund"


class Evidence(Struct, kw_only=True):
    """What the run has seen, besides the handsets' logs and the pages."""

    limit_cents: int
    books: Books
    lags: Lags
    orders: dict  # the desk's, by the push's text
    reached: set  # the ids of messages whose final report a node answered, even with 503
    changed_answers: set  # the ids of texts whose retry got another answer than the first try
    quotes: dict  # what the content server has given, by text
    taken_events: set
    charges_told: dict  # to the webhook: see `Partners`


class Account:
    """A text or a message has the same name in the log and in the books: see `name_of`."""

    def __init__(self, msisdn, log, page, evidence):
        self.msisdn, self.lines, self.evidence = msisdn, page.lines, evidence
        self._stored_reports, self._lags = page.reported, evidence.lags
        self.texts = {sms.id: sms for sms in log if sms.is_outgoing}
        self.log = [(self.name_of(sms), sms) for sms in log]
        self.replies = {sms.id: sms for (kind, _), sms in self.log if kind == "reply"}
        self.pushed = [sms for (kind, _), sms in self.log if kind == "push"]
        self.paid_cents = Counter()
        for name, sms in self.log:
            self.paid_cents[name] += sms.charged_cents

    def name_of(self, sms):
        if sms.is_outgoing:
            return "text", sms.id
        return ("reply", sms.id) if sms.id in self.texts else ("push", sms.text)

    def reply_to(self, text):
        """Empty if there was none."""
        return self.replies[text.id].text if text.id in self.replies else ""

    def billed_cents(self, name):
        return sum(line.billed_cents for line in self.lines.get(name, ()))

    def is_report_missing(self, sms):
        """A node answered it, and the books do not have it."""
        has_reached = not sms.is_outgoing and sms.id in self.evidence.reached
        return has_reached and sms.id not in self._stored_reports

    def decided_between(self, sms):
        """The first and the last moment at which the engine can have decided on it."""
        if text := self.texts.get(sms.id):
            return text.first_relayed_at or text.at, text.first_answered_at or text.at
        if sending := self._lost_sending(sms.text):
            return sending.call.claimed_in, min(sending.call.claimed_in + SECOND, sms.at)
        # The engine's word, but no earlier than the order and no later than the call.
        lines = self.lines.get(("push", sms.text), ())
        at = min([sms.at, *(line.claimed_at for line in lines if line.claimed_at)])
        if order := self.evidence.orders.get(sms.text):
            at = max(at, order.asked_at)
        return at, at

    # What a failover may have done

    def is_of_a_lag(self, sms):
        if sms.id in self.texts:
            return self._lags.may_have_lost(*self.decided_between(sms))
        return (self.msisdn, sms.text) in self._lags.sendings

    def is_decided_again(self, text):
        """The books have it from after its first answer."""
        lines, answered_at = self.lines.get(("text", text.id), ()), text.first_answered_at
        return bool(answered_at) and any(line.made_at > answered_at for line in lines)

    def loss_of(self, name):
        """Why the books may lack what really happened to this text or message, if they may."""
        kind, key = name
        return self._loss_of_pushed(key) if kind == "push" else self._loss_of_text(key)

    def _loss_of_text(self, text_id):
        """Never a STOP: that is on the node's disk."""
        text = self.texts.get(text_id)
        if text is None or text.text.startswith("STOP"):
            return None
        if text_id not in self._lags.texts_of_dead_nodes:
            return None
        if ("text", text_id) not in self.lines:
            return Excuse.LOST_TEXT
        return Excuse.DECIDED_AGAIN if self.is_decided_again(text) else None

    def _loss_of_pushed(self, text):
        if (sending := self._lost_sending(text)) is None:
            return None
        if sending.call.public_url == sending.lag.dead_node:
            return Excuse.LOST_CLAIM
        lines = self.lines.get(("push", text), ())
        has_survived = any(line.made_at <= sending.lag.failed_at for line in lines)
        is_flagged = text in self.evidence.books.lost_pushes
        return Excuse.LOST_PUSH if is_flagged and not has_survived else None

    def _lost_sending(self, text):
        """The call that sent this push during a lag, if the books do not have its claim."""
        if (sending := self._lags.sendings.get((self.msisdn, text))) is None:
            return None
        references = [line.reference for line in self.lines.get(("push", text), ())]
        return None if sending.call.reference in references else sending
