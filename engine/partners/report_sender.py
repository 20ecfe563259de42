"""Calling scripts with the delivery reports that wait for them, as a webhook's events are sent."""

import msgspec
from asyncpg import Record

from engine.catalogue.model import Catalogue, Webhook
from engine.partners.responses import PartnerResponse
from engine.partners.webhook_sender import TIMEOUT_SECONDS, WebhookSender

_SETTINGS = Webhook(url="")  # each report has an address of its own


class ReportSender(WebhookSender):
    def _settings_in(self, catalogue: Catalogue) -> Webhook:
        return _SETTINGS

    async def _call(self, url: str, row: Record) -> PartnerResponse | None:
        address = msgspec.json.decode(row["data"]).get("url")  # an erasure removes it
        return await self._caller.get(address, TIMEOUT_SECONDS) if address else None
