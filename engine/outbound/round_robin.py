"""Giving a gateway's lanes a turn each, so that none waits behind another.

Finding the lanes costs a query, so the list is kept from one claim to the next. A lane that has
nothing to give is dropped from it. The list is read again when it is empty, or when we are told
that the outbox may have changed.
"""

from engine.outbound import claim_free, claim_push, lanes
from engine.outbound.claim import Claim, Claiming, NoClaim
from engine.outbound.lanes import Lane
from engine.outbound.pauses import Pause


class RoundRobin:
    def __init__(self) -> None:
        self._lanes: list[Lane] = []
        self._is_outdated = False
        self._turn = 0

    def may_have_changed(self) -> None:
        self._is_outdated = True

    async def claim_next(self, claiming: Claiming, pauses: list[Pause]) -> list[Claim] | NoClaim:
        """From the next lane that has anything. `pauses` are those of every gateway."""
        tx = claiming.tx
        is_read_afresh = self._is_outdated or not self._lanes
        if is_read_afresh:
            self._is_outdated = False
            self._lanes = await lanes.with_messages_due(tx)
        self._lanes = [lane for lane in self._lanes if lane.is_for(claiming.name, tx, pauses)]
        # After refusals the lanes go on taking turns: any one of them may hold only bad numbers.
        is_paused = any(not pause.is_run_of_refusals for pause in claiming.pauses)
        for lane in self._in_turn(is_paused=is_paused):
            claims = await claim_from(lane, claiming)
            if claims is not NoClaim.NOTHING_NOW:
                self._turn += 1
                return claims
            self._lanes.remove(lane)
        return NoClaim.NOTHING_NOW if is_read_afresh else NoClaim.LOOK_AGAIN

    def _in_turn(self, *, is_paused: bool) -> list[Lane]:
        start = self._turn % len(self._lanes) if self._lanes else 0
        in_turn = self._lanes[start:] + self._lanes[:start]
        if is_paused:  # a probe may end in doubt, so it had better be a free message
            in_turn.sort(key=lambda lane: bool(lane.push_id))
        return in_turn


async def claim_from(lane: Lane, claiming: Claiming) -> list[Claim] | NoClaim:
    await claiming.read_allowance()
    if lane.push_id:
        return await claim_push.claim(lane, claiming)
    return await claim_free.claim(lane, claiming)
