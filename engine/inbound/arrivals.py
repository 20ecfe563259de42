"""The way in for texts and delivery reports. Each is queued, and returns once it is committed.

A text that needs live content goes through the queue twice. The first time it is only leased, so
that a retry will not fetch it too. Then the content is fetched, and the second time it is decided.
"""

import asyncio
from functools import partial

from engine.core import Core
from engine.errors import Unavailable
from engine.gateways.adapter import DeliveryReport, Incoming, Reply
from engine.inbound import fetching, messages, reports
from engine.inbound.spooled_reports import ReportKeeper
from engine.partners.content import ContentServers
from engine.runtime.group_commit import GroupCommit, QueueLimits

_LOOK_AGAIN_SECONDS, _MOST_LOOKS = 0.1, 400

# A gateway sends a refused text again, but not a refused report. So reports may wait longer.
_TEXTS = QueueLimits(most_waiting=2_000, wait_seconds=5, retry_seconds=0)
_REPORTS = QueueLimits(most_waiting=20_000, wait_seconds=25, retry_seconds=3)


class Arrivals:
    def __init__(self, core: Core, content: ContentServers) -> None:
        self._core = core
        self._content = content
        self._messages = GroupCommit("messages", partial(messages.commit_messages, core), _TEXTS)
        self._reports = GroupCommit("reports", partial(reports.commit_reports, core), _REPORTS)
        self.report_keeper = ReportKeeper(core, self._reports.submit)

    async def report(self, gateway: str, report: DeliveryReport) -> None:
        """Commits a report that its gateway will offer again if we fail."""
        report = self._core.revision.numbering(gateway).report(report)
        await self._reports.submit(reports.Arrival(gateway, report))

    async def report_by_callback(self, gateway: str, report: DeliveryReport) -> None:
        """Commits a report that comes only once. If that fails, it is in the spool."""
        report = self._core.revision.numbering(gateway).report(report)
        await self.report_keeper.commit(gateway, report)

    async def message(self, gateway: str, message: Incoming) -> Reply | None:
        """No transaction is open while content is fetched, or waited for."""
        message = self._core.revision.numbering(gateway).message(message)
        arrival = messages.Arrival(gateway, message)
        for _ in range(_MOST_LOOKS):
            answer = await self._messages.submit(arrival)
            if isinstance(answer, fetching.Fetch):
                fetched = await fetching.fetch(self._core, self._content, gateway, message, answer)
                arrival = messages.Arrival(gateway, message, fetched, answer.message_id)
            elif isinstance(answer, messages.Leased):
                await asyncio.sleep(_LOOK_AGAIN_SECONDS)
            else:
                return answer
        raise Unavailable("An earlier try of this message is still being answered.")

    async def drain(self) -> None:
        await asyncio.gather(self._messages.drain(), self._reports.drain())
        await self.report_keeper.drain()
