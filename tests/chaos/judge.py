"""Holding each handset's own log against the engine's books.

It knows nothing of the faults, and uses none of the engine's rules. Where a handset cannot know
in which order two things were decided, the engine gets the benefit of the doubt.
"""

from collections import Counter, defaultdict
from datetime import timedelta
from enum import StrEnum

WINDOW = timedelta(seconds=90)
CHANNELS = {"HORO": 95, "NEWS": 50}  # a push's text begins with its channel's word
KEYWORD, KEYWORD_CENTS, GOODS, WELCOME = "SÄÄ", 200, "Weather", "Welcome"


class Verdict(StrEnum):
    CHARGED_TWICE = "charged twice"
    WRONG_PRICE = "charged what was not asked for"
    LOST = "acknowledged and lost"
    INSIDE_WINDOW = "claimed inside a window"
    AFTER_STOP = "claimed after STOP, or with no join"
    PAST_LIMIT = "charged past the limit"
    LEDGER_DIFFERS = "the ledger differs from the phone bill"


def judge(handsets, books, orders, limit_cents):
    """Each verdict's cases. `orders` has when each acknowledged push was first asked for."""
    cases = defaultdict(list)
    for text in orders:
        if books.pushes[text] != 1:
            cases[Verdict.CHARGED_TWICE if books.pushes[text] else Verdict.LOST].append(text)
    for msisdn in {*handsets, *books.lines}:
        log = handsets[msisdn].log if msisdn in handsets else []
        account = _Account(log, books.lines.get(msisdn, {}), orders)
        for verdict, what in (
            *account.repeats(),
            *account.prices(),
            *account.losses(books.reported),
            *account.consent(),
            *account.limit(limit_cents),
            *account.ledger(),
        ):
            cases[verdict].append(f"{msisdn}: {what}")
    return dict(cases)


def name_of(sms):
    if sms.is_outgoing:
        return "text", sms.id
    return ("push", sms.text) if sms.text.partition(" ")[0] in CHANNELS else ("reply", sms.id)


class _Account:
    def __init__(self, log, lines, orders):
        self._log, self._lines, self._orders = [(name_of(sms), sms) for sms in log], lines, orders
        self._texts, self._replies, self._pushed = (
            [sms for (its_kind, _), sms in self._log if its_kind == kind]
            for kind in ("text", "reply", "push")
        )
        self._asked = {sms.id: sms for sms in self._texts}

    def repeats(self):
        paid = Counter(name for name, sms in self._log if sms.charged_cents)
        held = {
            name: sum(bool(line.billed_cents or line.open_cents) for line in lines)
            for name, lines in self._lines.items()
        }
        for name in {name for counts in (paid, held) for name in counts if counts[name] > 1}:
            yield Verdict.CHARGED_TWICE, name

    def prices(self):
        for sms in self._replies:
            is_bought = self._asked[sms.id].text == KEYWORD and sms.text.startswith(GOODS)
            if sms.charged_cents > KEYWORD_CENTS * is_bought:
                yield Verdict.WRONG_PRICE, f"{sms.charged_cents} for {sms.text!r}"
        for sms in self._pushed:
            if sms.charged_cents > CHANNELS[sms.text.split()[0]]:
                yield Verdict.WRONG_PRICE, f"{sms.charged_cents} for {sms.text!r}"

    def losses(self, reported):
        for name, sms in self._log:
            if sms.first_answered_at and name not in self._lines:
                yield Verdict.LOST, name
            if not sms.is_outgoing and sms.is_reported and sms.id not in reported:
                yield Verdict.LOST, f"the report on {name}"

    def consent(self):
        """A push that the gateway refused counts too: the engine did claim it."""
        welcomed = {sms.id for sms in self._replies if sms.text.startswith(WELCOME)}
        for sms in self._pushed:
            word, at = sms.text.split()[0], self._claimed_at(sms)
            heard = [s for s in self._texts if s.first_answered_at and s.first_answered_at < at]
            stops = [s.at for s in heard if s.text in ("STOP", f"STOP {word}")]
            joins = [s for s in self._texts if s.text == word and s.id in welcomed]
            standing = [
                j for j in joins if j.first_relayed_at < at and all(j.at > s for s in stops)
            ]
            is_past = {j.id: j.first_relayed_at + WINDOW <= at for j in joins}
            if not standing:
                yield Verdict.AFTER_STOP, sms.text
            elif not (
                any(is_past[j.id] for j in standing)
                and all(is_past.get(s.id, True) for s in heard)  # every join restarts it
            ):
                yield Verdict.INSIDE_WINDOW, sms.text

    def _claimed_at(self, sms):
        """The engine's word, but no earlier than the order and no later than the call."""
        said = [line.claimed_at for line in self._lines.get(name_of(sms), ()) if line.claimed_at]
        return max(min([sms.at, *said]), self._orders.get(sms.text, sms.at))

    def limit(self, limit_cents):
        """What the operator billed on receipt counts if the engine knew of it in time."""
        decided = [(self._asked[s.id].first_relayed_at, s.charged_cents) for s in self._replies]
        decided += [(self._claimed_at(sms), sms.charged_cents) for sms in self._pushed]
        if last := max((at for at, cents in decided if cents), default=None):
            known = [s for s in self._texts if s.first_answered_at and s.first_answered_at < last]
            total = sum(cents for _, cents in decided) + sum(sms.charged_cents for sms in known)
            if total > limit_cents:
                yield Verdict.PAST_LIMIT, f"{total} cents"

    def ledger(self):
        """Without a report a charge may stay open, but it may not be forgotten or made up."""
        paid, reported = Counter(), set()
        for name, sms in self._log:
            paid[name] += sms.charged_cents
            if sms.is_reported:
                reported.add(name)
        for name in {*paid, *self._lines}:
            lines = self._lines.get(name, ())
            billed = sum(line.billed_cents for line in lines)
            still_open = sum(line.open_cents for line in lines)
            if name in reported:
                is_right = (billed, still_open) == (paid[name], 0)
            elif paid[name]:
                is_right = (billed, still_open) in ((paid[name], 0), (0, paid[name]))
            elif name in paid:
                is_right = not billed
            else:  # the gateway never had it
                is_in_doubt = all(line.state == "in_doubt" for line in lines)
                is_right = not billed and (not still_open or is_in_doubt)
            if not is_right:
                what = f"{name} cost {paid[name]}; billed {billed}, open {still_open}"
                yield Verdict.LEDGER_DIFFERS, what
