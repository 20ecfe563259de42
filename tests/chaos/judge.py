"""Holding each handset's own log against the engine's books.

It uses none of the engine's rules. Where a handset cannot know in which order two things were
decided, the engine gets the benefit of the doubt. Of the faults it knows only the failovers to a
standby that was behind, for which it has a short list of excuses. None of them covers a double
charge, or a push after a STOP.

Each check takes an `Account`, and yields a `Verdict` or an `Excuse` with what it is about.
"""

from collections import Counter, defaultdict
from enum import StrEnum

from tests.chaos import menu
from tests.chaos.account import SECOND, Excuse
from tests.chaos.menu import months_between


class Verdict(StrEnum):
    CHARGED_TWICE = "charged twice"
    ANOTHER_ANSWER = "a retry got another answer"
    WRONG_PRICE = "charged what was not asked for"
    NO_OK = "charged with no OK to a question of its own"
    LOST = "answered and lost"
    INSIDE_WINDOW = "claimed inside a window"
    AFTER_STOP = "claimed after STOP, or with no join"
    PAST_LIMIT = "charged past the limit"
    BELOW_LIMIT = "refused below the month's limit"
    LEDGER_DIFFERS = "the ledger differs from the phone bill"
    MONTH_DIFFERS = "a month's report differs from its bills"
    EVENT_LOST = "an event never reached the webhook"
    EVENT_UNTRUE = "an event told what never happened"


class Judge:
    def __init__(self, evidence):
        self._evidence = evidence
        self.cases = defaultdict(list)  # by verdict
        self.excused = defaultdict(set)  # by excuse
        self._billed_cents = Counter()  # by the months in which the phone may have been charged

    def hear(self, account):
        for check in _CHECKS:
            for finding, what in check(account):
                self._note(finding, what, account.msisdn)
        for months, cents in _billed_by_month(account):
            self._billed_cents[months] += cents

    def conclude(self, reported_cents):
        """When every account has been heard. It takes the gross of each month's report."""
        evidence, books = self._evidence, self._evidence.books
        for text in {text for text, count in books.pushes.items() if count > 1}:
            self._note(Verdict.CHARGED_TWICE, text)
        for text, order in evidence.orders.items():
            if not books.pushes[text]:
                is_excused = evidence.lags.may_have_lost(order.asked_at, order.acknowledged_at)
                self._note(Excuse.LOST_ORDER if is_excused else Verdict.LOST, text)
        for event_id in books.events - evidence.taken_events:
            self._note(Verdict.EVENT_LOST, event_id)
        self._check_months(reported_cents)

    def _check_months(self, reported_cents):
        for month in menu.MONTHS:
            least = self._billed_cents[month,]
            most = least + self._billed_cents[menu.MONTHS]
            if not least <= (cents := reported_cents[month]) <= most:
                self._note(Verdict.MONTH_DIFFERS, f"{month} has {cents}, not {least} to {most}")
        if (cents := sum(reported_cents.values())) != (total := self._billed_cents.total()):
            self._note(Verdict.MONTH_DIFFERS, f"together they have {cents}, not {total}")

    def _note(self, finding, what, msisdn=None):
        if isinstance(finding, Excuse):
            self.excused[finding].add((msisdn, what))
        else:
            self.cases[finding].append(f"{msisdn}: {what}" if msisdn else what)


# Promise 1: nobody is charged twice, or by accident


def _repeats(account):
    paid = Counter(name for name, sms in account.log if sms.charged_cents)
    for name in {*paid, *account.lines}:
        held = sum(bool(e.billed_cents or e.open_cents) for e in account.lines.get(name, ()))
        if max(paid[name], held) > 1:
            yield Verdict.CHARGED_TWICE, name


def _retries(account):
    for text_id in account.texts.keys() & account.evidence.changed_answers:
        text = account.texts[text_id]
        if account.loss_of(("text", text_id)) is Excuse.DECIDED_AGAIN:
            yield Excuse.DECIDED_AGAIN, text_id
        elif text.text.startswith("STOP") and account.is_of_a_lag(text):
            yield Excuse.STOP_ANSWER, text_id
        else:
            yield Verdict.ANOTHER_ANSWER, f"{text_id} {text.text}"


def _prices(account):
    for sms in account.replies.values():
        if sms.charged_cents > _fair_price(account, account.texts[sms.id].text, sms.text):
            yield Verdict.WRONG_PRICE, f"{sms.charged_cents} for {sms.text!r}"
    for sms in account.pushed:
        if sms.charged_cents > menu.CHANNELS.get(sms.text.partition(" ")[0], 0):
            yield Verdict.WRONG_PRICE, f"{sms.charged_cents} for {sms.text!r}"


def _fair_price(account, order, reply):
    if order == menu.WEATHER and reply.startswith(menu.FORECAST):
        return menu.WEATHER_CENTS
    if order == menu.GAME_OK and reply.startswith(menu.GAME_CODE):
        return menu.GAME_CENTS
    quote = account.evidence.quotes.get(reply)
    if order == menu.QUOTE and quote and quote.msisdn == account.msisdn:
        return quote.price_cents
    return 0


def _oks(account):
    """Each game needs a question of its own. One that has been asked too often goes unspoken."""
    texts = [text for text in account.texts.values() if text.text.startswith(menu.GAME)]
    question = menu.QUESTION.format(menu.GAME)
    asks = [text for text in texts if (account.reply_to(text) or question).startswith(question)]
    bought = [text for text in texts if account.paid_cents["reply", text.id]]
    for count, ok in enumerate(bought, 1):
        earlier = [text for text in asks if text.at <= ok.at + SECOND]
        if len(earlier) < count or not _follows_question(account, ok, menu.GAME):
            yield Verdict.NO_OK, ok.id
        elif account.is_of_a_lag(ok) and any(account.loss_of(("text", t.id)) for t in earlier):
            for line in account.lines.get(("reply", ok.id), ()):
                yield Excuse.LOST_QUESTION, line.id  # so the auditor cannot find it


def _follows_question(account, ok, word):
    """A gateway's timestamps may be cut to the second."""
    return any(
        text.first_relayed_at <= ok.at + SECOND
        for text in account.texts.values()
        if account.reply_to(text).startswith(menu.QUESTION.format(word))
    )


# Promise 2: nobody is pushed to without consent, or charged past a limit


def _consent(account):
    """A push that the gateway refused counts too: the engine did claim it."""
    by_word = defaultdict(list)
    for sms in account.pushed:
        by_word[sms.text.partition(" ")[0]].append(sms)
    for word, pushed in by_word.items():
        joins, restarts, stops = _texts_about(account, word)
        for sms in pushed:
            first, last = account.decided_between(sms)
            stopped = [stop.at for stop in stops if stop.first_answered_at < first]
            standing = [
                join
                for join in joins
                if join.first_relayed_at < last and all(join.at > at for at in stopped)
            ]
            too_recent = [
                text
                for text in restarts
                if text.first_answered_at < first and text.first_relayed_at + menu.WINDOW > last
            ]
            if not standing:
                yield Verdict.AFTER_STOP, sms.text
            elif all(join.first_relayed_at + menu.WINDOW > last for join in standing):
                yield Verdict.INSIDE_WINDOW, sms.text
            elif too_recent:
                is_excused = not account.is_of_a_lag(sms) and all(
                    map(account.is_of_a_lag, too_recent)
                )
                yield Excuse.LOST_JOIN if is_excused else Verdict.INSIDE_WINDOW, sms.text


def _texts_about(account, word):
    """Those that gave consent to a channel, those that began its window, and those that left it."""
    joins, restarts, stops = [], [], []
    for text in filter(lambda text: text.first_answered_at, account.texts.values()):
        reply = account.reply_to(text)
        if text.text in ("STOP", f"STOP {word}"):
            stops.append(text)
        elif reply.startswith(menu.WELCOME.format(word)):
            restarts.append(text)
            joins += [text] * _is_consent(account, text, word)
        elif reply.startswith(menu.QUESTION.format(word)) and text.text.startswith(word):
            restarts.append(text)
    return joins, restarts, stops


def _is_consent(account, text, word):
    if word != menu.SCHEDULED_CHANNEL:
        return text.text == word
    return text.text in ("OK", f"{word} OK") and _follows_question(account, text, word)


def _limit(account):
    """A charge counts in the month in which it was decided, if it is certain which that was."""
    limit_cents, by_months = account.evidence.limit_cents, defaultdict(list)
    for _, sms in account.log:
        if sms.charged_cents:
            by_months[months_between(*account.decided_between(sms))].append(sms)
    for month in menu.MONTHS:
        if (cents := _spent_cents(account, by_months[month,])) > limit_cents:
            counted = [sms for sms in by_months[month,] if not _was_missed_by_limit(account, sms)]
            is_excused = _spent_cents(account, counted) <= limit_cents
            yield Excuse.PAST_LIMIT if is_excused else Verdict.PAST_LIMIT, f"{cents} in {month}"


def _spent_cents(account, charges):
    """What the mobile operator billed on receipt counts if the engine knew of it in time."""
    ours = [sms for sms in charges if not sms.is_outgoing]
    if not ours:
        return 0
    last = max(account.decided_between(sms)[0] for sms in ours)
    known = [sms for sms in charges if sms.is_outgoing and sms.first_answered_at < last]
    return sum(sms.charged_cents for sms in (*ours, *known))


def _was_missed_by_limit(account, sms):
    name, flagged = account.name_of(sms), account.evidence.books.past_limit
    is_flagged = any(line.id in flagged for line in account.lines.get(name, ()))
    return account.loss_of(name) or (is_flagged and account.is_of_a_lag(sms))


def _limit_starts_again(account):
    """Only for those who buy nothing but forecasts: others may have reservations they never see."""
    if any(text.text != menu.WEATHER for text in account.texts.values()):
        return
    refused, served = [], Counter()
    for text in account.texts.values():
        months = months_between(*account.decided_between(text))
        if account.reply_to(text).startswith(menu.FORECAST) or account.loss_of(("text", text.id)):
            served.update(months)
        else:
            refused.append((text, months))
    for text, months in refused:
        most_cents = (max(served[month] for month in months) + 1) * menu.WEATHER_CENTS
        if most_cents <= account.evidence.limit_cents:
            yield Verdict.BELOW_LIMIT, text.id


# Promises 3 and 4: what was answered is kept, and revenue is what was delivered


def _losses(account):
    for name, sms in account.log:
        if sms.first_answered_at and name not in account.lines:
            yield account.loss_of(name) or Verdict.LOST, name[1]
        if account.is_report_missing(sms):
            if _is_report_excused(account, sms):
                yield Excuse.LOST_REPORT, sms.id
            else:
                yield Verdict.LOST, f"the report on {name}"


def _is_report_excused(account, sms):
    return sms.id in account.evidence.lags.reports_of_dead_nodes and account.is_report_missing(sms)


def _ledger(account):
    """Without a report a charge may stay open, but it may not be forgotten or made up."""
    paid, reached = account.paid_cents, account.evidence.reached
    settled = {
        name
        for name, sms in account.log
        if sms.is_reported or (not sms.is_outgoing and sms.id in reached)
        if not _is_report_excused(account, sms)
    }
    for name in {*paid, *account.lines}:
        lines, billed = account.lines.get(name, ()), account.billed_cents(name)
        still_open = sum(line.open_cents for line in lines)
        if name in settled:
            is_right = (billed, still_open) == (paid[name], 0)
        elif paid[name]:
            is_right = (billed, still_open) in ((paid[name], 0), (0, paid[name]))
        elif name in paid:
            is_right = not billed
        else:  # the gateway never had it
            is_in_doubt = all(line.state == "in_doubt" for line in lines)
            is_right = not billed and (not still_open or is_in_doubt)
        if is_right:
            continue
        loss = account.loss_of(name)
        if loss is Excuse.DECIDED_AGAIN or (loss and not billed):
            yield loss, name[1]
        else:
            what = f"{name} cost {paid[name]}; billed {billed}, open {still_open}"
            yield Verdict.LEDGER_DIFFERS, what


def _billed_by_month(account):
    """Each billed charge's cents, with the months that the phone's own times allow for it."""
    by_name = dict(account.log)
    for name in account.lines:
        if cents := account.billed_cents(name):
            sms = by_name.get(name)
            if sms is None or account.loss_of(name):
                yield menu.MONTHS, cents
            else:  # the gateway dates a report a moment after it has delivered
                yield months_between(sms.at, sms.first_answered_at or sms.at + 5 * SECOND), cents


def _events(account):
    """An event about a charge that the books have since lost must fit one that the phone paid."""
    told = account.evidence.charges_told.get(account.msisdn)
    if not told:
        return
    names = {line.id: name for name, lines in account.lines.items() for line in lines}
    unbooked = Counter(
        ("charge.billed", sms.charged_cents) if sms.charged_cents else ("charge.failed", None)
        for name, sms in account.log
        if (sms.charged_cents or sms.failure) and account.loss_of(name)
    )
    for (event, charge_id), cents in told.items():
        is_billed = event == "charge.billed"
        if name := names.get(charge_id):
            if account.paid_cents[name] == cents * is_billed:
                continue
            if account.loss_of(name) is Excuse.DECIDED_AGAIN:
                yield Excuse.DECIDED_AGAIN, name[1]
                continue
        elif unbooked[fitting := (event, cents if is_billed else None)]:
            unbooked[fitting] -= 1
            continue
        yield Verdict.EVENT_UNTRUE, f"{event} of {cents} for {name or charge_id}"


_CHECKS = (
    *(_repeats, _retries, _prices, _oks),
    *(_consent, _limit, _limit_starts_again),
    *(_losses, _ledger, _events),
)
