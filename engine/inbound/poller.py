"""Fetching messages and reports from a gateway: ask, commit the answer, and only then read it."""

import asyncio
import itertools
from datetime import datetime, timedelta

import structlog
from msgspec.structs import replace

from engine.core import Core
from engine.delivery import report_polls
from engine.errors import Unavailable, flat_phrase
from engine.gateways.adapter import Incoming, Item, Part, Question, Subject, Unreadable
from engine.gateways.client import Client
from engine.gateways.kinds import KINDS
from engine.gateways.settings import Gateway
from engine.inbound import handovers, messages
from engine.inbound.handovers import Kept
from engine.inbound.intake import Intake

_AT_ONCE = 200
_CLOCK_SKEW = timedelta(minutes=10)
_AFTER_TROUBLE = timedelta(seconds=5)
_TRIES_WHEN_CLOSING = 10
_log = structlog.get_logger()

_POLLED_SINCE = """
    WITH first AS (
        INSERT INTO polled_numbers SELECT $1, unnest($2::text[]), $3 ON CONFLICT DO NOTHING)
    SELECT number, since FROM polled_numbers WHERE gateway = $1
"""


class Poller:
    def __init__(
        self, core: Core, intake: Intake, name: str, gateway: Gateway, client: Client
    ) -> None:
        self.is_closing = False
        self._core = core
        self._intake = intake
        self._name = name
        self._gateway = gateway
        self._client = client
        self._due: dict[Question, datetime] = {}
        self._troubles: dict[Question, str] = {}
        self._empty_answers: dict[Subject, bytes] = {}
        self._may_have_lost = True  # whoever polled before us may have died with an answer
        self._since: dict[str, datetime] = {}
        self._ask_by_id_at: datetime | None = None

    @property
    def trouble(self) -> str | None:
        return next(iter(self._troubles.values()), None)

    def start_afresh(self) -> None:
        self._may_have_lost = True
        self._troubles.clear()

    async def step(self) -> bool:
        """Nothing is asked for unless the database has just answered."""
        async with self._core.transaction() as tx:
            left_over = await handovers.oldest_waiting(tx, self._name)
            numbers = [n for n, s in tx.catalogue.shortcodes.items() if s.gateway == self._name]
            polled = await tx.sql.fetch(_POLLED_SINCE, self._name, numbers, tx.now)
        self._since = {row[0]: row[1] for row in polled}
        if left_over:
            await self._read(left_over)
            return True
        questions = self._client.questions(numbers)
        self._troubles = {q: trouble for q, trouble in self._troubles.items() if q in questions}
        is_recovering = self._may_have_lost and bool(self._since)
        has_more = False
        for question in questions:
            is_wanted = is_recovering or question.subject is not Subject.LATEST
            if is_wanted and self._due.get(question, tx.now) <= tx.now and not self.is_closing:
                has_more |= await self._ask_regular(question)
        self._may_have_lost = any(q.subject is not Subject.CREDITS for q in self._troubles)
        return await self._ask_by_id() or has_more

    async def _ask_regular(self, question: Question) -> bool:
        count, trouble = await self._ask(question)
        wait, is_full = timedelta(seconds=question.every_seconds), count == question.page_size
        if trouble:
            self._troubles[question], wait = trouble, _AFTER_TROUBLE
        else:
            self._troubles.pop(question, None)
        self._due[question] = self._core.clock.now() + (timedelta() if is_full else wait)
        return is_full

    async def _ask_by_id(self) -> bool:
        size, now = self._client.ids_per_question, self._core.clock.now()
        if not size or now < (self._ask_by_id_at or now):
            return False
        bite = max(size, 20)
        async with self._core.transaction() as tx:
            due = await report_polls.due(tx, self._name, bite)
        for start in range(0, len(due), size):
            some = due[start : start + size]
            question = Question(Subject.REPORTS, tuple(each.gateway_id for each in some))
            _, trouble = await self._ask(question)
            async with self._core.transaction() as tx:
                await report_polls.put_off(tx, some, self._gateway)
            if trouble or self.is_closing:
                self._ask_by_id_at = tx.now + _AFTER_TROUBLE
                return False
        return len(due) == bite

    async def _ask(self, question: Question) -> tuple[int, str | None]:
        """How many items came, and any trouble."""
        answer = await self._client.ask(question)
        if answer.trouble:
            _log.warning("poll_failed", gateway=self._name, cause=answer.trouble)
        if not answer.raw.strip() or answer.raw == self._empty_answers.get(question.subject):
            return 0, answer.trouble
        items = await self._read(await self._keep(question.subject, answer.raw))
        if not items and question.subject is not Subject.LATEST:
            self._empty_answers[question.subject] = answer.raw
        is_nonsense = bool(items) and all(isinstance(item, Unreadable) for item in items)
        return len(items), answer.trouble or (
            flat_phrase("its answer cannot be read") if is_nonsense else None
        )

    async def _keep(self, subject: Subject, raw: bytes) -> Kept:
        """It waits for the database for as long as it takes: there is no other copy."""
        tries, received_at = itertools.count(), self._core.clock.now()
        while True:
            try:
                async with self._core.transaction() as tx:
                    tx.now = received_at  # so that, should it be kept twice, it is read once
                    kept = await handovers.keep(tx, self._name, subject, raw)
            except Unavailable:
                if self.is_closing and next(tries) >= _TRIES_WHEN_CLOSING:
                    _log.error("handover_lost", gateway=self._name, subject=subject)
                    raise
                await asyncio.sleep(0.5)
            else:
                return Kept(kept, subject, raw, received_at)

    async def _read(self, kept: Kept) -> list[Item]:
        items = self._items_in(kept)
        if kept.subject is Subject.LATEST:
            items = await self._lost_among(items, kept.received_at)
        faults = [item.why for item in items if isinstance(item, Unreadable)]
        readable = [item for item in items if not isinstance(item, Unreadable)]
        for start in range(0, len(readable), _AT_ONCE):
            taking = (self._intake.take(self._name, i) for i in readable[start : start + _AT_ONCE])
            for error in filter(None, await asyncio.gather(*taking, return_exceptions=True)):
                if isinstance(error, Unavailable):
                    raise error
                faults.append(flat_phrase("it could not be stored"))
        async with self._core.transaction() as tx:
            if faults:
                await handovers.set_aside(tx, self._name, kept.id, faults[0])
            else:
                await handovers.forget(tx, kept.id)
        return items

    async def _lost_among(self, items: list[Item], now: datetime) -> list[Item]:
        """A known message is dropped here, so that it cannot bring an erased number back."""
        items = [self._intake.in_form(self._name, item) for item in items]
        async with self._core.transaction() as tx:
            whole = [item for item in items if isinstance(item, Incoming)]
            known = await messages.known_among(tx, self._name, whole)
        lost = []
        for item in items:
            message = item.message if isinstance(item, Part) else item
            if not isinstance(message, Incoming) or (
                message not in known
                and message.sent_at
                and message.sent_at >= self._since.get(message.shortcode, now) - _CLOCK_SKEW
            ):
                lost.append(item)
        return lost

    def _items_in(self, kept: Kept) -> list[Item]:
        try:
            read = KINDS[self._gateway.kind].read
            items = read(self._gateway, kept.subject, kept.raw) if read else []
        except Exception:
            _log.exception("adapter_failed", gateway=self._name)
            return [Unreadable(kept.raw, flat_phrase("the adapter failed on it"))]
        # A time of its own keeps a message in its place, and is what knows it in a replay.
        return [
            replace(item, sent_at=kept.received_at + timedelta(microseconds=index))
            if isinstance(item, Incoming) and item.sent_at is None
            else item
            for index, item in enumerate(items)
        ]
