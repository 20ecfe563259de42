"""What the run knows of its failovers to a standby that was behind. Only this can excuse a loss."""

from datetime import datetime
from typing import NamedTuple

from msgspec import Struct

from tests.chaos.gateway import Call


class Lag(Struct, frozen=True, kw_only=True):
    began_at: datetime  # the standby has all that was committed before this,
    cut_at: datetime  # and nothing that was committed after this
    failed_at: datetime  # the primary was dead
    calls: list[Call]  # to the gateway, under claims of that time
    dead_node: str | None = None  # the public URL of a node that was killed with the primary
    # The gateway's ids in what that node was handed during the lag.
    texts_of_dead_node: set[str] = set()
    reports_of_dead_node: set[str] = set()


class Sending(NamedTuple):
    lag: Lag
    call: Call


class Lags:
    def __init__(self, lags):
        self._lags = lags
        self.sendings = {  # by number and text
            (msisdn, call.text): Sending(lag, call)
            for lag in lags
            for call in lag.calls
            for msisdn in call.recipients
        }
        self.texts_of_dead_nodes = {each for lag in lags for each in lag.texts_of_dead_node}
        self.reports_of_dead_nodes = {each for lag in lags for each in lag.reports_of_dead_node}

    def may_have_lost(self, first, last):
        """A commit that was made between these two moments."""
        return any(first <= lag.failed_at and lag.began_at <= last for lag in self._lags)

    def have_surely_lost(self, first, last):
        return any(lag.cut_at <= first and last <= lag.failed_at for lag in self._lags)
