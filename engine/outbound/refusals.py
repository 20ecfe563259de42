"""Telling a gateway that refuses everything from messages that deserve to be refused.

One refusal is the message's own fault, and it fails. But an empty account, a barred sender or a
lost route has every message refused, often in the very words that a bad number gets. Only other
messages can tell the two apart:

1. When several different numbers in a row have been refused, we stop believing it. From then on
   a refused message is kept in the queue, and the gateway is paused. That is safe, because a
   refused message was certainly not sent. It takes three numbers, or fifty if the gateway says
   that the fault is in the number or the length.
2. `probes` then tries other messages than those. While they are refused too, they are kept too.
3. Once a later message has been accepted, the gateway works. A kept message that is then refused
   again fails after all, and its reason is from then on taken to blame the message.

All of this is in the memory of the node in charge. Forgetting it costs two more failed messages.
"""

import itertools
from collections import defaultdict

from msgspec import Struct
from msgspec.structs import replace

from engine.errors import flat_phrase
from engine.gateways.adapter import Accepted, NotSent, Refused, Result, Scope, Trouble
from engine.gateways.settings import Gateway
from engine.outbound.claim import Claim, Claimed

_UNEXPLAINED_IN_A_ROW, _ANY_IN_A_ROW = 3, 50
_MOST_REMEMBERED = 10_000


class _Run(Struct):
    """The refusals under one gateway service. A turn is a call's place in the order of starting."""

    numbers: set[str] = set()  # that have been refused since a message was last accepted
    unexplained: set[str] = set()  # those of them for which the message was not blamed
    kept_in_turn: dict[int, int] = {}  # by message id
    accepted_in_turn: int = 0  # the latest call that had a message accepted
    probed_in_turn: int = 0  # the latest such probe, which no other call can have raced with
    believed: set[str] = set()  # reasons that have turned out to be the messages' own

    @property
    def is_too_long(self) -> bool:
        return len(self.unexplained) >= _UNEXPLAINED_IN_A_ROW or len(self.numbers) >= _ANY_IN_A_ROW

    def end(self, turn: int, *, is_probe: bool) -> None:
        self.numbers.clear()
        self.unexplained.clear()
        self.accepted_in_turn = max(self.accepted_in_turn, turn)
        if is_probe:
            self.probed_in_turn = turn

    def add(self, msisdn: str, refusal: Refused) -> None:
        if not self.is_too_long:
            self.numbers.add(msisdn)
            if not (refusal.blames_message or refusal.reason in self.believed):
                self.unexplained.add(msisdn)

    def keep(self, message_id: int, turn: int) -> None:
        self.kept_in_turn[message_id] = turn
        if len(self.kept_in_turn) > _MOST_REMEMBERED:
            del self.kept_in_turn[next(iter(self.kept_in_turn))]

    def confirm(self, message_id: int, refusal: Refused) -> bool:
        """Tells whether this is its second refusal, with another message accepted in between."""
        kept_in = self.kept_in_turn.get(message_id)
        if kept_in is None or kept_in >= self.accepted_in_turn:
            return False
        if kept_in < self.probed_in_turn and len(self.believed) < _ANY_IN_A_ROW:
            self.believed.add(refusal.reason)
        del self.kept_in_turn[message_id]
        return True


class Refusals:
    def __init__(self, gateway: Gateway) -> None:
        self._traits = gateway.traits
        self._runs: defaultdict[str, _Run] = defaultdict(_Run)
        self._turns = itertools.count(1)

    def next_turn(self) -> int:
        """Numbers a call that is about to start."""
        return next(self._turns)

    def judge(self, claim: Claim, turn: int, result: Result) -> Result:
        """Gives a call's result as it is to be recorded."""
        run, is_probe = self._runs[claim.call.service], bool(claim.probing)
        doubted: list[tuple[Claimed, Refused]] = []  # since this call's last accepted message
        is_own_fault = False
        for message in claim.messages:
            outcome = result.outcomes[message.msisdn]
            if isinstance(outcome, Accepted):
                run.end(turn, is_probe=is_probe)
                doubted.clear()
            elif isinstance(outcome, Refused) and not outcome.earlier_parts:
                if run.confirm(message.message_id, outcome):
                    is_own_fault = True
                else:
                    run.add(message.msisdn, outcome)
                    doubted.append((message, outcome))
                    is_own_fault |= outcome.reason in run.believed
        if doubted and (run.is_too_long or any(each.is_run_of_refusals for each in claim.probing)):
            return self._paused(claim, turn, result, doubted)
        if is_own_fault and result.trouble and result.trouble.scope is Scope.CALL:
            return replace(result, trouble=None)
        return result

    def _paused(
        self, claim: Claim, turn: int, result: Result, doubted: list[tuple[Claimed, Refused]]
    ) -> Result:
        """Keeps the doubted messages, and asks for a pause.

        Where the vendor forbids automatic retries, they wait for a person. If it blames their
        numbers, they fail instead, so that bad numbers never need anyone.
        """
        run, (_, last) = self._runs[claim.call.service], doubted[-1]
        run.believed.clear()
        waits_for_person = not self._traits.allows_retries and not last.blames_message
        outcomes = dict(result.outcomes)
        if self._traits.allows_retries or waits_for_person:
            for message, _ in doubted:
                run.keep(message.message_id, turn)
                outcomes[message.msisdn] = NotSent()
        if result.trouble and result.trouble.scope is not Scope.CALL:
            return replace(result, outcomes=outcomes)  # the adapter knows what is wrong
        trouble = Trouble(
            Scope.SERVICE if self._traits.can_charge else Scope.GATEWAY,
            flat_phrase("it refuses one message after another: {reason}", reason=last.reason),
            waits_for_person=waits_for_person,
            is_run_of_refusals=True,
        )
        return replace(result, outcomes=outcomes, trouble=trouble)
