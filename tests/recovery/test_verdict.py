from datetime import timedelta

import pytest
from msgspec.structs import replace

from engine.database.witness import Mark
from engine.operations.replication import Standbys, awaited_by
from engine.recovery.verdict import Failover, Verdict, is_lost, judge
from tests.world import START

FAILOVER = Failover(10, START, START, frozenset([1]), False, frozenset(), True, None, None)


def test_a_late_witness_overturns_a_verdict_of_whole():
    assert judge(replace(FAILOVER, verdict=Verdict.WHOLE, lost_until=START), START) is Verdict.LOSSY


@pytest.mark.parametrize("was_synchronous", [True, False])
def test_a_known_loss_still_waits_for_the_nodes_that_are_writing_back(was_synchronous):
    lossy = replace(FAILOVER, lost_until=START, was_synchronous=was_synchronous)
    waiting = replace(lossy, unheard_nodes=frozenset([7]))
    verdicts = [judge(waiting, START + timedelta(seconds=s)) for s in (29, 30)]
    assert (verdicts, judge(lossy, START)) == ([None, Verdict.LOSSY], Verdict.LOSSY)


def test_with_no_witness_at_all_nothing_has_been_shown():
    unseen = replace(FAILOVER, is_witnessed=False)
    assert [judge(unseen, START + timedelta(seconds=s)) for s in (29, 30)] == [None, Verdict.LOSSY]


def test_a_mark_is_held_against_the_first_failover_after_it():
    failovers = [FAILOVER, replace(FAILOVER, id=20, surviving_marks=frozenset([2]))]
    marks = [Mark(1, START, 0), Mark(2, START, 0), Mark(2, START, 10), Mark(3, START, 20)]
    marks.append(Mark(4, START - timedelta(minutes=2), 0))  # older than what was compared
    assert [is_lost(mark, failovers) for mark in marks] == [False, True, False, False, False]


@pytest.mark.parametrize(
    ("names", "connected", "is_safe"),
    [
        ("", 1, False),
        ("a", 1, True),
        ("a, b", 2, False),
        ("2 (a, b)", 2, True),
        ("any 1 (a, b)", 2, False),
        ("FIRST 2(a,b,c)", 2, True),
        ("*", 0, False),
    ],
)
def test_standbys_are_synchronous_only_if_every_one_is_waited_for(names, connected, is_safe):
    assert Standbys(connected, awaited_by(names)).are_all_synchronous is is_safe
