"""Posting one webhook's events, with up to its `concurrency` of calls under way at once.

Events are claimed in batches, a little ahead of need, and each then waits for a free call by
itself. So a call that hangs holds up no other. Results that are ready together share a transaction.
A claim is a lease: if the node dies, the event falls due again, and is posted at least once.
"""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

import msgspec
from asyncpg import Record

from engine.catalogue.model import Catalogue, Webhook
from engine.core import Core
from engine.database.pool import execute_for
from engine.errors import Unavailable, flat_phrase
from engine.partners.caller import Caller
from engine.partners.responses import Failure, PartnerResponse
from engine.records import flag_store, flags
from engine.runtime.group_commit import GroupCommit, QueueLimits
from engine.runtime.routine import Routine

TIMEOUT_SECONDS = 15
_LEASE = timedelta(minutes=1)  # for waiting out one call, making its own, and recording it
_WAITS_SECONDS = (5, 30, 300, 1800, 2 * 3600, 5 * 3600, 10 * 3600, 14 * 3600, 20 * 3600, 86400)
_RECORDING = QueueLimits(most_waiting=10_000, wait_seconds=20, retry_seconds=0)

# Leases a webhook's next due events until $3, and gives each with its subscriber's number.
_CLAIM = """
    UPDATE webhook_deliveries d SET due_at = $3, tries = tries + 1
    WHERE id = ANY(ARRAY(
        SELECT id FROM webhook_deliveries WHERE webhook = $1 AND state = 'pending' AND due_at <= $2
        ORDER BY due_at, id LIMIT $4 FOR NO KEY UPDATE SKIP LOCKED))
    RETURNING id, event_id, event, data, created_at, tries,
              (SELECT msisdn FROM subscribers WHERE id = d.subscriber_id)
"""

# Stores each `_Result`.
_RECORD = """
    UPDATE webhook_deliveries d SET state = new.state, due_at = new.due_at, last_error = new.error
    FROM unnest($1::bigint[], $2::text[], $3::timestamptz[], $4::text[])
        AS new (id, state, due_at, error)
    WHERE d.id = new.id
"""


class _Result(NamedTuple):
    id: int
    state: str
    due_at: datetime  # of the next try; or when it ended, if there is none
    error: str | None


class WebhookSender:
    def __init__(
        self, core: Core, caller: Caller, name: str, may_send: Callable[[], bool] = lambda: True
    ) -> None:
        self._core = core
        self._caller = caller
        self._name = name
        self._may_send = may_send  # only one node at a time, so that `concurrency` is true
        self._dispatcher = Routine(f"webhook_{name}", self._dispatch)
        self._results = GroupCommit("webhooks", self._record, _RECORDING)
        self._tasks: set[asyncio.Task[None]] = set()
        self._unfinished = 0  # claimed, and waiting for a call or in one
        self._concurrency = 0
        self._calls = asyncio.Semaphore()
        self._may_have_more = False

    def wake(self) -> None:
        self._may_have_more = True
        self._dispatcher.wake()

    async def drain(self) -> None:
        """Returns when nothing more is due."""
        while self._tasks or self._dispatcher.is_running:
            await asyncio.gather(*self._tasks, self._dispatcher.finished())
            await asyncio.sleep(0)

    async def close(self) -> None:
        await self._dispatcher.close()
        await self.drain()

    def _settings_in(self, catalogue: Catalogue) -> Webhook | None:
        return catalogue.webhooks.get(self._name)

    async def _dispatch(self) -> bool:
        webhook = self._settings_in(self._core.revision.catalogue)
        if not (webhook and self._may_have_more and self._may_send()):
            return False
        # One round may wait behind the calls under way. It is topped up when half has gone.
        room = 2 * webhook.concurrency - self._unfinished
        if room < (webhook.concurrency + 1) // 2:
            return False
        self._may_have_more = False
        async with self._core.transaction() as tx:
            if self._settings_in(tx.catalogue) != webhook:
                self._may_have_more = True
                return True
            rows = await tx.sql.fetch(_CLAIM, self._name, tx.now, tx.now + _LEASE, room)
        self._may_have_more |= len(rows) == room
        self._start(webhook, rows)
        return self._may_have_more

    def _start(self, webhook: Webhook, rows: list[Record]) -> None:
        if webhook.concurrency != self._concurrency:
            self._concurrency = webhook.concurrency
            self._calls = asyncio.Semaphore(webhook.concurrency)
        self._unfinished += len(rows)
        for row in sorted(rows, key=lambda row: row["id"]):
            self._tasks.add(task := asyncio.create_task(self._deliver(webhook.url, row)))
            task.add_done_callback(self._tasks.discard)

    async def _deliver(self, url: str, row: Record) -> None:
        try:
            async with self._calls:
                error = await self._post(url, row)
        finally:
            self._unfinished -= 1
            if self._may_have_more:
                self._dispatcher.wake()
        with suppress(Unavailable):  # its lease then runs out, and it is posted again
            await self._results.submit(_result(row, error, self._core.clock.now()))

    async def _post(self, url: str, row: Record) -> str | None:
        """Gives the reason if the receiver did not take it."""
        try:
            answer = await self._call(url, row)
        except Failure as failure:
            return str(failure)
        if answer is None or 200 <= answer.status < 300:
            return None
        return flat_phrase("It answered {status}.", status=answer.status)

    async def _call(self, url: str, row: Record) -> PartnerResponse | None:
        """None if there is no longer anything to send."""
        data = {"msisdn": row["msisdn"], **msgspec.json.decode(row["data"])}
        event = {"type": row["event"], "timestamp": row["created_at"], "data": data}
        request_id, body = f"evt_{row['event_id'].hex}", msgspec.json.encode(event)
        return await self._caller.post(url, request_id, body, TIMEOUT_SECONDS, self._name)

    async def _record(self, results: Sequence[_Result], _make_way: object) -> list[None]:
        subject = flat_phrase("webhook {name}", name=self._name)
        given_up = [
            flags.Flag(
                flags.Kind.WEBHOOK_FAILED,
                subject,
                None,
                flat_phrase("{error} Replay it.", error=each.error),
            )
            for each in results
            if each.state == "failed"
        ]
        async with self._core.transaction() as tx:
            await execute_for(tx.sql, _RECORD, results)
            await flag_store.raise_all(tx.sql, given_up, tx.now)
        return [None] * len(results)


def _result(row: Record, error: str | None, now: datetime) -> _Result:
    if error is None:
        return _Result(row["id"], "delivered", now, None)
    if row["tries"] > len(_WAITS_SECONDS):
        return _Result(row["id"], "failed", now, error)
    wait = timedelta(seconds=_WAITS_SECONDS[row["tries"] - 1])
    return _Result(row["id"], "pending", now + wait, error)
