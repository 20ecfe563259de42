"""The simulated gateway's callbacks on their way to the balancer, and what came of the reports.

A text goes straight through. Delivery reports have a queue of their own, so that no STOP waits
behind the thousands that a push brings, and so that a fault can keep some for the right moment.
"""

import asyncio
import re
from contextlib import contextmanager

import httpx

_REPORTS_AT_ONCE = 384
_REPORT_ID, _TEXT_ID = re.compile(r"/dlr\?(?:.*?&)??id=([^&]+)"), re.compile(r"&dlrid=([^&]+)")


def final_report_id(url):
    """The gateway's id for a message, if this is the report that says how that ended."""
    found = "&status=ACKNOWLEDGED" not in url and _REPORT_ID.search(url)
    return found[1] if found else None


def text_id(url):
    found = _TEXT_ID.search(url)
    return found[1] if found else None


class Callbacks:
    def __init__(self, balancer):
        self._balancer = balancer
        self._reports, self._withheld = asyncio.Queue(), None
        self.reports_under_way = 0
        self.purchases = self.stops = 0  # answered so far
        # The ids in the final reports that a node has answered, and in those answered with 503.
        self.reached, self.refused = set(), set()

    @property
    def report_backlog(self):
        return self._reports.qsize() + self.reports_under_way

    async def get(self, url):
        """The simulator calls this. It makes no use of the answer to a report."""
        if "/dlr?" in url:
            (self._reports.put_nowait if self._withheld is None else self._withheld.append)(url)
            return None
        answer = await self._balancer.get(url)
        self.purchases += "X-Pipe-Charge" in answer.headers
        self.stops += answer.is_success and "&msg=STOP" in url
        return answer

    async def run_forever(self):
        async def work():
            while True:
                await self.report(await self._reports.get())

        await asyncio.gather(*(work() for _ in range(_REPORTS_AT_ONCE)))

    async def report(self, url, node=None):
        """Once, as Steam does. Gives the answer's status, or None if there was no answer."""
        self.reports_under_way += 1
        try:
            status = (await self._balancer.get(url, node)).status_code
        except httpx.TransportError:
            return None
        finally:
            self.reports_under_way -= 1
        if message_id := final_report_id(url):
            self.reached.add(message_id)
            if status == 503:
                self.refused.add(message_id)
        return status

    @contextmanager
    def withholding_reports(self):
        """They gather in the list that it yields. Those that are left there go on afterwards."""
        self._withheld = [self._reports.get_nowait() for _ in range(self._reports.qsize())]
        yield self._withheld
        for url in self._withheld:
            self._reports.put_nowait(url)
        self._withheld = None
