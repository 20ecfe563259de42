"""Results of sending in the forms that version 1 gave them, for programs that expect those."""

from engine.core import Core, Transaction
from engine.outbound import pauses, round_robin
from engine.outbound.batching import Capacity
from engine.outbound.claim import Claim, Claiming, NoClaim
from engine.outbound.lanes import Lane
from engine.outbound.pauses import Pause


def claims_or_none(result: list[Claim] | NoClaim) -> list[Claim] | None:
    if isinstance(result, NoClaim):
        return [] if result is NoClaim.LOOK_AGAIN else None
    return result


class Claimer(Claiming):
    def __init__(
        self, core: Core, tx: Transaction, name: str, paused: list[Pause], room: Capacity
    ) -> None:
        super().__init__(core, tx, name, paused, room)

    async def claim(self, lane: Lane) -> list[Claim] | None:
        return claims_or_none(await round_robin.claim_from(lane, self))


async def in_force(tx: Transaction) -> list[Pause] | None:
    stoppages = await pauses.stoppages(tx)
    return None if stoppages.is_all_held else stoppages.pauses
