"""Taking a message to a handset, charging for it, and reporting how it went."""

from datetime import datetime
from typing import Protocol
from urllib.parse import urlencode

import httpx

from engine.sandbox.network import Condition, Network, Sms
from engine.settings import is_loopback

_LITE = "fi-steam-https-lite:"
_RESULTS = {"DELIVERED": "delivered", "ACKNOWLEDGED": "sent"}


def milliseconds(moment: datetime) -> int:
    return int(moment.timestamp() * 1000)


class Browser(Protocol):
    """As much of httpx's client as callbacks need, so that a faster one can stand in."""

    async def get(self, url: str) -> httpx.Response: ...


class Courier:
    def __init__(self, network: Network, http: Browser) -> None:
        self._network = network
        self._http = http

    async def get(self, url: str, query: str) -> httpx.Response | None:
        """None if it could not be made. A simulator calls nothing but this machine."""
        if not is_loopback(url):
            return None
        query = f"{'&' if '?' in url else '?'}{query}"
        try:
            if url.startswith(_LITE):
                async with httpx.AsyncClient(verify=False, trust_env=False) as lenient:
                    return await lenient.get(f"https:{url.removeprefix(_LITE)}{query}")
            return await self._http.get(url + query)
        except (httpx.HTTPError, httpx.InvalidURL):
            return None

    def deliver(
        self,
        msisdn: str,
        sms: Sms,
        price_cents: int,
        report_url: str,
        *,
        refusal: str | None = None,
        validity_minutes: int = 4320,
    ) -> None:
        handset = self._network.handsets[msisdn]
        handset.log.append(sms)
        status, wait_seconds = "DELIVERY_FAILED", 0
        if refusal:
            status, sms.failure = "SEND_FAILED", refusal
        elif handset.condition in (Condition.CLOSED, Condition.REFUSED):
            sms.failure = "SUBSCRIBER_ERROR"
        elif handset.condition is Condition.NO_CREDIT and price_cents:
            sms.failure = "BILLING_ERROR"
        elif handset.condition is Condition.SWITCHED_OFF:
            sms.failure, wait_seconds = "EXPIRED", validity_minutes * 60
        else:
            status, sms.charged_cents = "DELIVERED", price_cents
        if report_url and handset.condition is not Condition.NEVER_REPORTS:
            if wait_seconds or self._network.happens(self._network.faults.reorder):
                self._report(report_url, msisdn, sms, "ACKNOWLEDGED", 0)
            self._report(report_url, msisdn, sms, status, wait_seconds)

    def _report(self, url: str, msisdn: str, sms: Sms, status: str, wait_seconds: int) -> None:
        is_final = status != "ACKNOWLEDGED"
        is_renamed = status == "DELIVERED" and self._network.suffers("new_status")
        query = {
            "id": sms.id,
            "msisdn": self._network.written(msisdn),
            "status": "BILLED" if is_renamed else status,
            "result": _RESULTS.get(status, "failed"),
            "desc": (is_final and sms.failure) or "NO_ERROR",
            "dlrdt": milliseconds(self._network.clock.now()) + wait_seconds * 1000,
        }

        async def call() -> None:
            """Once: a report that is not taken is lost."""
            answer = await self.get(url, urlencode(query))
            sms.is_reported |= is_final and answer is not None and answer.is_success

        if not self._network.suffers("drop_reports"):
            self._network.call_back(call, wait_seconds)
