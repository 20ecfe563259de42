"""Each way of withdrawing consent, in the form in which a node's spool keeps it.

A failover can lose the last commits. `engine.recovery.withdrawals` then enters these again.
"""

from datetime import datetime

from msgspec import Struct

from engine.catalogue.matching import StopRequest
from engine.gateways.adapter import Incoming
from subscriptions.machine import EndReason


class ByText(Struct, frozen=True, tag=True):
    gateway: str
    message: Incoming
    wish: StopRequest  # what it was read as


class BySupport(Struct, frozen=True, tag=True):
    subscriber_id: int
    channel: str | None
    asked_at: datetime


class ShutOut(Struct, frozen=True, tag=True):
    subscriber_ids: list[int]
    reason: EndReason  # blocked, or erased


Withdrawal = ByText | BySupport | ShutOut
