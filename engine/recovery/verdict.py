"""Whether a failover lost anything, as far as the nodes have said. No I/O."""

from datetime import datetime, timedelta
from enum import StrEnum

from msgspec import Struct

from engine.database.timeline import COMPARED
from engine.database.witness import Mark

# How long we wait for nodes that were running and have not spoken. One may be finding its way to
# the new primary, or may have died with the old one.
_WAIT_IF_SYNCHRONOUS = timedelta(seconds=5)
_WAIT_OTHERWISE = timedelta(seconds=30)


class Verdict(StrEnum):
    WHOLE = "whole"
    LOSSY = "lossy"  # or it cannot be shown to be whole


class Failover(Struct, frozen=True):
    """A row of `failovers`."""

    id: int
    noticed_at: datetime
    last_mark_at: datetime
    surviving_marks: frozenset[int]
    was_synchronous: bool
    unheard_nodes: frozenset[int]
    is_witnessed: bool
    lost_until: datetime | None
    verdict: Verdict | None

    def can_judge(self, mark: Mark) -> bool:
        return mark.at >= self.last_mark_at - COMPARED

    def has_lost(self, mark: Mark) -> bool:
        return self.can_judge(mark) and mark.token not in self.surviving_marks


def first_after(mark: Mark, failovers: list[Failover]) -> Failover | None:
    """The one that may have lost this commit. They are in order."""
    return next((each for each in failovers if each.id > mark.epoch), None)


def is_lost(mark: Mark, failovers: list[Failover]) -> bool:
    failover = first_after(mark, failovers)
    return failover is not None and failover.has_lost(mark)


def judge(failover: Failover, now: datetime) -> Verdict | None:
    """None while it is too early to say. A late witness can still turn WHOLE into LOSSY.

    Even a known loss waits for every node, since the verdict also says that writing back is over.
    """
    is_everyone_heard = failover.is_witnessed and not failover.unheard_nodes
    if failover.verdict or is_everyone_heard:
        return Verdict.LOSSY if failover.lost_until else failover.verdict or Verdict.WHOLE
    waited = now - failover.noticed_at
    if failover.was_synchronous and not failover.lost_until:
        return Verdict.WHOLE if waited >= _WAIT_IF_SYNCHRONOUS else None
    return Verdict.LOSSY if waited >= _WAIT_OTHERWISE else None
