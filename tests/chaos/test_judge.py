"""The judge on made-up evidence: each of its checks can fail, and no excuse reaches too far."""

import itertools
from collections import Counter
from datetime import timedelta
from subprocess import CompletedProcess

import pytest

from engine.sandbox.network import Sms
from tests.chaos import assessment, menu
from tests.chaos.account import Account, Evidence, Excuse
from tests.chaos.books import Books, Line, Page
from tests.chaos.desk import Order
from tests.chaos.gateway import Call
from tests.chaos.judge import Judge, Verdict
from tests.chaos.lag import Lag, Lags
from tests.chaos.partners import Quote
from tests.world import A

BEFORE, DURING, AFTER, NEXT_MONTH = 500, 1005, 1020, 4000  # seconds; the lag is from 1000 to 1010
DEAD, ALIVE = "the node that dies", "another node"


def at(seconds):
    return menu.TURN_OF_MONTH + timedelta(seconds=seconds - 3600)


class Story:
    """One phone's, in which the books are right until a test spoils them. The limit is 4 €."""

    def __init__(self):
        self.log, self.page, self._ids = [], Page(), itertools.count(1)
        self.lag = Lag(
            began_at=at(1000), cut_at=at(1001), failed_at=at(1010), calls=[], dead_node=DEAD
        )
        self.books = Books(
            pushes=Counter(), endings=Counter(), events=set(), lost_pushes=set(), past_limit=set()
        )
        self.evidence = Evidence(
            limit_cents=400,
            books=self.books,
            lags=None,
            orders={},
            reached=set(),
            changed_answers=set(),
            quotes={},
            taken_events=set(),
            charges_told={A: {}},
        )

    def text(self, seconds, text, reply="", cents=0, node=ALIVE):
        """Gives its id."""
        sent_at, text_id = at(seconds), f"id-{next(self._ids)}"
        sms = Sms(sent_at, True, "", text, id=text_id, is_reported=True)
        sms.first_relayed_at = sms.first_answered_at = sent_at
        self.log.append(sms)
        self.page.lines["text", text_id] = [Line(next(self._ids), made_at=sent_at)]
        if reply:
            self._deliver(("reply", text_id), Sms(sent_at, False, "", reply, cents, id=text_id))
        if node == DEAD:
            self.lag.texts_of_dead_node.add(text_id)
        return text_id

    def buy(self, seconds, node=ALIVE):
        return self.text(seconds, menu.WEATHER, "Weather: fine.", 200, node)

    def join(self, seconds):
        self.text(seconds, "HORO", "Welcome to HORO.")

    def push(self, seconds, text="HORO 1", node=ALIVE):
        sms = Sms(at(seconds), False, "", text, 50, id=f"id-{next(self._ids)}")
        reference = f"{int(sms.at.timestamp()):x}{sms.id}"
        self._deliver(("push", text), sms, reference)
        if seconds == DURING:
            self.lag.calls.append(Call(node, text, [A], reference))

    def _deliver(self, name, sms, reference=None):
        self.log.append(sms)
        line = Line(next(self._ids), sms.charged_cents, 0, "delivered", sms.at, sms.at, reference)
        self.page.lines[name] = [line]
        self.page.reported.add(sms.id)
        self.evidence.reached.add(sms.id)

    def forget(self, key):
        for kind in ("text", "reply", "push"):
            self.page.lines.pop((kind, key), None)

    def line(self, kind, key):
        return self.page.lines[kind, key][0]

    def findings(self, reported_cents=None):
        self.evidence.lags = Lags([self.lag])
        judge, true_cents = Judge(self.evidence), Counter()
        judge.hear(Account(A, self.log, self.page, self.evidence))
        for [line] in self.page.lines.values():
            true_cents[menu.months_between(line.made_at, line.made_at)[0]] += line.billed_cents
        judge.conclude(reported_cents or true_cents)
        return {*judge.cases, *judge.excused}


@pytest.fixture
def story():
    return Story()


def test_a_game_needs_a_question_of_its_own(story):
    story.evidence.limit_cents = 1000
    story.text(1, menu.GAME, "Question: PELI")
    story.text(10, menu.GAME_OK, "Your game", 300)
    assert story.findings() == set()
    story.text(20, menu.GAME_OK, "Your game", 300)
    assert story.findings() == {Verdict.NO_OK}


@pytest.mark.parametrize(("ok_at", "found"), [(20, set()), (1, {Verdict.AFTER_STOP})])
def test_a_channel_is_joined_only_by_an_ok_that_follows_its_question(story, ok_at, found):
    story.text(10, "STARS", "Question: STARS")
    story.text(ok_at, "OK", "Welcome to STARS.")
    story.push(BEFORE, "STARS for noon")
    assert story.findings() == found


@pytest.mark.parametrize(("cents", "found"), [(50, set()), (95, {Verdict.WRONG_PRICE})])
def test_live_content_costs_what_its_server_said(story, cents, found):
    story.evidence.quotes["Up."] = Quote(A, 50)
    story.text(1, menu.QUOTE, "Up.", cents)
    assert story.findings() == found


def test_a_slot_may_have_only_one_push(story):
    story.books.pushes["STARS for noon"] = 2
    assert story.findings() == {Verdict.CHARGED_TWICE}


def test_every_event_must_arrive_and_be_true(story):
    charge_id = story.line("reply", story.buy(1)).id
    story.evidence.charges_told[A]["charge.billed", charge_id] = 200
    assert story.findings() == set()
    story.evidence.charges_told[A]["charge.billed", 999] = 200
    story.books.events.add("evt_1")
    assert story.findings() == {Verdict.EVENT_UNTRUE, Verdict.EVENT_LOST}


def test_each_month_has_its_own_limit_and_its_own_report(story):
    for seconds in (1, 2, NEXT_MONTH):
        story.buy(seconds)
    story.text(3, menu.WEATHER, menu.OVER_LIMIT)
    assert story.findings() == set()
    assert story.findings({menu.OLD_MONTH: 600, menu.NEW_MONTH: 0}) == {Verdict.MONTH_DIFFERS}
    story.text(NEXT_MONTH + 1, menu.WEATHER, menu.OVER_LIMIT)
    assert story.findings() == {Verdict.BELOW_LIMIT}


@pytest.mark.parametrize(
    ("is_dead_nodes", "found"),
    [(True, {Excuse.LOST_REPORT}), (False, {Verdict.LOST, Verdict.LEDGER_DIFFERS})],
)
def test_a_report_that_reached_a_node_must_settle_its_charge(story, is_dead_nodes, found):
    line = story.line("reply", text_id := story.buy(DURING))
    line.billed_cents, line.open_cents = 0, 200
    story.page.reported.clear()
    story.lag.reports_of_dead_node.update([text_id] * is_dead_nodes)
    assert story.findings() == found


@pytest.mark.parametrize(
    ("node", "found"),
    [(DEAD, {Excuse.LOST_TEXT}), (ALIVE, {Verdict.LOST, Verdict.LEDGER_DIFFERS})],
)
def test_a_purchase_may_be_lost_only_with_its_node(story, node, found):
    story.forget(story.buy(DURING, node))
    assert story.findings() == found


def test_a_stop_may_not_be_lost_even_with_its_node(story):
    story.join(1)
    story.forget(story.text(DURING, "STOP", node=DEAD))
    story.push(AFTER)
    assert story.findings() == {Verdict.LOST, Verdict.AFTER_STOP}


@pytest.mark.parametrize(
    ("node", "is_flagged", "found"),
    [
        (DEAD, False, Excuse.LOST_CLAIM),
        (ALIVE, True, Excuse.LOST_PUSH),
        (ALIVE, False, Verdict.LEDGER_DIFFERS),
    ],
)
def test_a_lost_push_needs_a_flag_or_a_dead_node(story, node, is_flagged, found):
    story.join(1)
    story.push(DURING, node=node)
    story.forget("HORO 1")
    story.books.lost_pushes.update(["HORO 1"] * is_flagged)
    assert story.findings() == {found}


def test_a_flag_does_not_excuse_a_message_whose_row_survived(story):
    story.join(1)
    story.push(DURING)
    story.page.lines["push", "HORO 1"] = [Line(9, state="cancelled", made_at=at(BEFORE))]
    story.books.lost_pushes.add("HORO 1")
    assert story.findings() == {Verdict.LEDGER_DIFFERS}


def test_no_loss_excuses_a_double_charge_or_a_push_after_a_stop(story):
    story.join(1)
    story.text(1002, "STOP")
    for _ in range(2):
        story.push(DURING, node=DEAD)
    story.forget("HORO 1")
    assert story.findings() == {Excuse.LOST_CLAIM, Verdict.CHARGED_TWICE, Verdict.AFTER_STOP}


@pytest.mark.parametrize(
    ("seconds", "is_flagged", "found"),
    [
        (DURING, True, Excuse.PAST_LIMIT),
        (DURING, False, Verdict.PAST_LIMIT),
        (BEFORE, True, Verdict.PAST_LIMIT),
    ],
)
def test_only_a_flagged_charge_of_the_lag_may_pass_the_limit(story, seconds, is_flagged, found):
    _, second, _ = map(story.buy, (1, seconds, AFTER))
    story.books.past_limit.update([story.line("reply", second).id] * is_flagged)
    assert story.findings() == {found}


@pytest.mark.parametrize(
    ("seconds", "found"), [(DURING, Excuse.LOST_JOIN), (990, Verdict.INSIDE_WINDOW)]
)
def test_only_a_lost_join_need_not_restart_the_window(story, seconds, found):
    story.join(1)
    story.join(seconds)
    story.push(AFTER)
    assert story.findings() == {found}


@pytest.mark.parametrize(
    ("node", "found"), [(DEAD, Excuse.DECIDED_AGAIN), (ALIVE, Verdict.ANOTHER_ANSWER)]
)
def test_a_retry_may_get_another_answer_only_if_the_first_died_with_its_node(story, node, found):
    story.line("text", text_id := story.buy(DURING, node)).made_at = at(AFTER)
    story.evidence.changed_answers.add(text_id)
    assert story.findings() == {found}


@pytest.mark.parametrize(("seconds", "found"), [(DURING, Excuse.LOST_ORDER), (AFTER, Verdict.LOST)])
def test_only_an_order_of_the_lag_may_be_lost(story, seconds, found):
    story.evidence.orders["HORO 1"] = Order(at(seconds), at(seconds))
    assert story.findings() == {found}


@pytest.mark.parametrize(
    ("said", "objects"),
    [
        ("1 purchases without the OK that they needed: 7", False),
        ("1 purchases without the OK that they needed: 8", True),
        ("2 purchases without the OK that they needed: 7", True),
        ("1 pushes sent twice to one subscriber: 7", True),
    ],
)
def test_verify_may_object_only_to_a_purchase_whose_question_was_lost(said, objects):
    verified = CompletedProcess((), 1, f"BROKEN  1. Nobody is charged twice\n        {said}\n")
    assert assessment.objects(verified, {(A, 7)}) is objects
