"""The mobile network behind a simulator: handsets, their bills, and trouble on demand."""

import asyncio
import heapq
import itertools
import random
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Annotated

from msgspec import Meta, Struct

from engine.clock import Clock

Chance = Annotated[float, Meta(ge=0, le=1)]


class Condition(StrEnum):
    FINE = "fine"
    NO_CREDIT = "no_credit"
    CLOSED = "closed"
    NEVER_REPORTS = "never_reports"
    REFUSED = "refused"
    SWITCHED_OFF = "switched_off"


SET_NUMBERS = {
    "358409990001": Condition.NO_CREDIT,
    "358409990002": Condition.CLOSED,
    "358409990003": Condition.NEVER_REPORTS,
    "358409990004": Condition.REFUSED,
    "358409990005": Condition.SWITCHED_OFF,
}

_DIALLED_AT_HOME = {"358": "0", "46": "0", "372": ""}  # what stands in place of a country's code


class Faults(Struct, forbid_unknown_fields=True):
    """Each is a chance from 0 to 1, but for the delay."""

    repeat: Chance = 0  # a callback is made twice
    reorder: Chance = 0  # a callback is up to 5 seconds late, so that others pass it
    delay_seconds: Annotated[float, Meta(ge=0, le=86400)] = 0  # every callback is this late
    drop_reports: Chance = 0
    lose_answers: Chance = 0  # our answer to a message is not heard, so the message is retried
    hang: Chance = 0  # a send is accepted, and never answered
    drop: Chance = 0  # a send is accepted, and the connection is closed
    fail_after: Chance = 0  # a send is accepted, and answered 500
    fail: Chance = 0  # a send is not accepted, and answered 503
    refuse: Chance = 0  # a send is refused in the vendor's own way, though nothing is wrong with it
    turn_away: Chance = 0  # a proxy answers an HTTP request, with `Network.proxy_status`
    national_numbers: Chance = 0  # a handset's number is written as it is dialled at home
    new_status: Chance = 0  # a delivery is reported in a word that the specification lacks
    no_sender: Chance = 0  # a handset's message is handed over without its sender
    eight_bit: Chance = 0  # an SMS centre hands a handset's message over as 8-bit data
    packed: Chance = 0  # or as septets that are packed, eight to seven bytes


class Sms(Struct):
    at: datetime
    is_outgoing: bool  # from the handset
    other_party: str
    text: str
    charged_cents: int = 0
    failure: str | None = None  # why it never reached the handset
    id: str = ""
    udh: str = ""  # a binary message has this and its text in hex
    link: str = ""
    message_class: int | None = None  # 0: flash
    parts: int = 1
    is_reported: bool = False  # a final report on it was answered
    # A message from the handset is decided between these two moments.
    first_relayed_at: datetime | None = None
    first_answered_at: datetime | None = None


def describe(sms: Sms) -> str:
    euros = f"{sms.charged_cents // 100},{sms.charged_cents % 100:02} €"
    cost = euros if sms.charged_cents else "" if sms.is_outgoing else "free"
    note = f"failed: {sms.failure}" if sms.failure else cost
    content = " ".join(filter(None, (sms.udh, sms.text, sms.link)))
    arrow = "->" if sms.is_outgoing else "<-"
    return f"{arrow} {sms.other_party}  {content}{f'  [{note}]' if note else ''}"


class Handset(Struct):
    condition: Condition = Condition.FINE
    log: list[Sms] = []

    @property
    def paid_cents(self) -> int:
        return sum(sms.charged_cents for sms in self.log)

    @property
    def received(self) -> list[str]:
        return [sms.text for sms in self.log if not sms.is_outgoing and not sms.failure]


class Network:
    def __init__(self, clock: Clock, seed: int | None = None) -> None:
        self.clock = clock
        self.faults = Faults()
        self.proxy_status = 429
        self.handsets: defaultdict[str, Handset] = defaultdict(Handset)
        self.handsets |= {number: Handset(state) for number, state in SET_NUMBERS.items()}
        self.violations: list[str] = []  # what a real gateway would have held against its customer
        self.suffered: Counter[str] = Counter()  # how often each fault has happened
        self._random = random.Random(seed)
        self._agenda: list[tuple[datetime, int, Callable[[], Awaitable[None]]]] = []
        self._order = itertools.count()
        self._has_news = asyncio.Event()
        self._under_way: set[asyncio.Task[None]] = set()

    @property
    def is_idle(self) -> bool:
        return not self.backlog

    @property
    def backlog(self) -> int:
        return len(self._agenda) + len(self._under_way)

    def happens(self, chance: float) -> bool:
        return chance > 0 and self._random.random() < chance

    def suffers(self, fault: str) -> bool:
        """Whether the field of `Faults` with this name strikes now."""
        if strikes := self.happens(getattr(self.faults, fault)):
            self.suffered[fault] += 1
        return strikes

    def written(self, msisdn: str) -> str:
        """Writes a handset's number as the gateway gives it to its customer this time."""
        if self.suffers("national_numbers"):
            for code, prefix in _DIALLED_AT_HOME.items():
                if msisdn.startswith(code):
                    return prefix + msisdn.removeprefix(code)
        return msisdn

    def sender(self, msisdn: str) -> str:
        """Writes the sender of a handset's message, which may also get lost."""
        return "" if self.suffers("no_sender") else self.written(msisdn)

    def later(self, seconds: float, action: Callable[[], Awaitable[None]]) -> None:
        due = self.clock.now() + timedelta(seconds=seconds)
        heapq.heappush(self._agenda, (due, next(self._order), action))
        self._has_news.set()

    def call_back(self, action: Callable[[], Awaitable[None]], seconds: float = 0) -> None:
        """Like `later`, with the faults that callbacks suffer."""
        for _ in range(1 + self.suffers("repeat")):
            jitter = self._random.uniform(0, 5) if self.suffers("reorder") else 0
            self.later(seconds + self.faults.delay_seconds + jitter, action)

    async def run_due(self) -> int:
        """One at a time, so that a seed gives the same run again."""
        count = 0
        while action := self._next_due():
            await action()
            count += 1
        return count

    async def run_forever(self, at_once: int = 8) -> None:
        async def attend(action: Callable[[], Awaitable[None]]) -> None:
            await action()

        def make_room(task: "asyncio.Task[None]") -> None:
            self._under_way.discard(task)
            self._has_news.set()

        async with asyncio.TaskGroup() as group:
            while True:
                while len(self._under_way) < at_once and (action := self._next_due()):
                    self._under_way.add(task := group.create_task(attend(action)))
                    task.add_done_callback(make_room)
                self._has_news.clear()
                alarm = asyncio.get_running_loop().call_later(0.1, self._has_news.set)
                await self._has_news.wait()
                alarm.cancel()

    def _next_due(self) -> Callable[[], Awaitable[None]] | None:
        is_due = self._agenda and self._agenda[0][0] <= self.clock.now()
        return heapq.heappop(self._agenda)[2] if is_due else None
