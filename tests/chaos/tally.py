"""A run's figures, from the handsets and the books."""

from collections import Counter

from tests.chaos import menu

TEXTS, PUSHED = "texts answered", "pushed messages"
_STOPS, _CANCELLED = "STOPs", "pushed messages cancelled by a STOP"
_REFUSED, _SKIPPED = "purchases over the limit", "pushed messages over the limit"
_CONFIRMED, _UNASKED = "purchases with an OK", "OKs that bought nothing, and got the question"
_SLOTS = "pushed messages from the schedule, to those who joined with an OK"
_LIVE, _NO_CONTENT = "purchases of live content", "orders of live content that got the error reply"
_EVENTS, _BILLED_EVENTS = "events that the webhook took", "charges that it was told were billed"
_SPOOLED = "charges billed by a report that was answered with 503"
_SOLD_AGAIN = "purchases written back after a failover"
_SENT_AGAIN = "pushed messages written back after a failover"
_STOPPED_AGAIN = "STOPs entered again after a failover"
_NEW_LIMIT = "people refused in the old month and served in the new"

# A run in which one of these is zero has not put the matching promise to the test.
MUST_HAPPEN = (
    *(_STOPS, _CANCELLED, _REFUSED, _SKIPPED, _CONFIRMED, _UNASKED, _SLOTS, _LIVE, _NO_CONTENT),
    *(_EVENTS, _BILLED_EVENTS, _SPOOLED, _SOLD_AGAIN, _SENT_AGAIN, _STOPPED_AGAIN, _NEW_LIMIT),
)


class Tally:
    def __init__(self, evidence, refused_reports):
        self._lags, self._refused_reports = evidence.lags, refused_reports
        self.seen = seen = Counter(dict.fromkeys((TEXTS, PUSHED, *MUST_HAPPEN), 0))
        endings = evidence.books.endings
        seen[_SKIPPED] = endings["cancelled", "over_limit"]
        seen[_CANCELLED] = endings["cancelled", "not_subscribed"]
        seen[_EVENTS] = len(evidence.taken_events)
        told = (event for events in evidence.charges_told.values() for event, _ in events)
        seen[_BILLED_EVENTS] = sum(event == "charge.billed" for event in told)
        seen["pushes ordered"] = len(evidence.orders)
        seen["pushed messages left in doubt"] = sum(
            count for ending, count in endings.items() if "in_doubt" in ending
        )

    def count(self, account):
        self._texts(account)
        self._pushed(account)
        self._money(account)
        self._new_limit(account)

    def _texts(self, account):
        seen = self.seen
        for text in filter(lambda text: text.first_answered_at, account.texts.values()):
            reply, is_stop = account.reply_to(text), text.text.startswith("STOP")
            is_paid = account.paid_cents["reply", text.id] > 0
            seen[TEXTS] += 1
            seen[_STOPS] += is_stop
            seen[_REFUSED] += reply == menu.OVER_LIMIT
            if text.text == menu.GAME_OK:
                seen[_CONFIRMED] += is_paid
                seen[_UNASKED] += reply.startswith(menu.QUESTION.format(menu.GAME))
            elif text.text == menu.QUOTE:
                seen[_LIVE] += is_paid
                seen[_NO_CONTENT] += reply == menu.ERROR
            is_kept = ("text", text.id) in account.lines
            if is_kept and self._lags.have_surely_lost(*account.decided_between(text)):
                seen[_SOLD_AGAIN] += is_paid
                seen[_STOPPED_AGAIN] += is_stop

    def _pushed(self, account):
        seen = self.seen
        seen[PUSHED] += len(account.pushed)
        for sms in account.pushed:
            seen[_SLOTS] += sms.charged_cents > 0 and sms.text.startswith(menu.SCHEDULED_CHANNEL)
            if account.is_of_a_lag(sms) and account.billed_cents(("push", sms.text)):
                seen[_SENT_AGAIN] += self._lags.have_surely_lost(*account.decided_between(sms))

    def _money(self, account):
        seen, reached = self.seen, account.evidence.reached
        charges = [(name, sms) for name, sms in account.log if sms.charged_cents]
        seen["cents on phone bills"] += account.paid_cents.total()
        seen["cents of those with a report answered"] += sum(
            sms.charged_cents for _, sms in charges if sms.is_reported or sms.id in reached
        )
        seen["cents of those that a failover lost"] += sum(
            sms.charged_cents for name, sms in charges if account.loss_of(name)
        )
        seen[_SPOOLED] += sum(
            account.billed_cents(name) > 0
            for name, sms in charges
            if sms.id in self._refused_reports
        )

    def _new_limit(self, account):
        replies = account.replies.values()
        was_refused = any(s.text == menu.OVER_LIMIT and s.at < menu.TURN_OF_MONTH for s in replies)
        is_served = any(
            s.charged_cents and account.texts[s.id].at >= menu.TURN_OF_MONTH for s in replies
        )
        self.seen[_NEW_LIMIT] += was_refused and is_served
