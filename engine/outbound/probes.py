"""Choosing the message with which a pause is probed.

Usually it is the first in its lane. But after a run of refusals, the first ones may be a long row
of bad numbers, and trying them in turn would hold up the rest for days. So such a pause is probed
from the far end of the lane, with a message that has not been refused yet.
"""

from msgspec.structs import replace

from engine.core import Transaction
from engine.gateways.adapter import NotSent, Result, Scope, Trouble
from engine.outbound import lanes, pauses
from engine.outbound.claim import Claim, Claiming
from engine.outbound.lanes import Lane, Queued

# Marks queued messages as having been refused, so that others are tried before them.
_MARK_REFUSED = "UPDATE messages SET refused_at = $2 WHERE id = ANY($1)"


async def take(claiming: Claiming, lane: Lane, service: str | None) -> list[Queued]:
    """Locks the messages that are to go next under that gateway service: a probe, if paused."""
    tx, most = claiming.tx, claiming.most_messages(service)
    pause = next((each for each in claiming.pauses_on(service) if each.is_run_of_refusals), None)
    if pause and most:
        # The last ones may be bad numbers too, so every other probe is picked at random.
        place = await lanes.place_of_untried(tx, lane, at_random=pause.probes % 2 == 1)
        lane = replace(lane, head=place or lane.head)
    return await lanes.take(tx, lane, most)


def go_in_order(trouble: Trouble) -> bool:
    """Whether the pause for this trouble is probed by the clock, from the head of a lane."""
    return not (trouble.waits_for_person or trouble.is_run_of_refusals)


async def prepare(tx: Transaction, gateway: str, claim: Claim, result: Result) -> None:
    """Notes how the pause that this call has begun or prolonged is to be probed."""
    trouble = result.trouble
    if trouble is None or go_in_order(trouble):
        return
    service = None if trouble.scope is Scope.GATEWAY else claim.call.service
    await pauses.qualify(tx, gateway, service, trouble)
    if trouble.is_run_of_refusals:
        kept = [m for m in claim.messages if isinstance(result.outcomes[m.msisdn], NotSent)]
        await tx.sql.execute(_MARK_REFUSED, [each.message_id for each in kept], tx.now)
