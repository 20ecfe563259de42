"""Getting a text's reply from a content server, or from a script in the style that it knows."""

import re

from msgspec import Struct

from engine.catalogue.matching import OkRequest
from engine.catalogue.model import ContentSource, ContentStyle
from engine.core import Core
from engine.gateways.adapter import Incoming
from engine.gateways.query import parameters
from engine.gateways.steam.settings import Steam
from engine.inbound.case import Case, Decision
from engine.partners import scripts
from engine.partners.content import ContentServers
from engine.sms.content import Fetched

_LAST_OK = re.compile(r"\W{0,9}ok\W{0,9}$", re.IGNORECASE)


class Fetch(Struct, frozen=True):
    """The message is leased to whoever gets this, to come back with its content."""

    message_id: int
    keyword: str  # empty for a word that we do not know
    args: str
    url: str
    timeout_seconds: float
    style: ContentStyle = "piippu"
    report_url: str | None = None
    text: str = ""  # the whole order


def wanted_for(case: Case, decision: Decision, source: ContentSource) -> Fetch:
    return Fetch(
        message_id=case.message_id,
        keyword=decision.service or "",
        args=decision.args,
        url=source.url,
        timeout_seconds=source.timeout_seconds,
        style=source.style,
        report_url=source.report_url,
        text=_order_in(case, decision),
    )


def _order_in(case: Case, decision: Decision) -> str:
    """Where an OK has answered our question, the order is what the question was about."""
    request, text = case.request, case.message.text
    if isinstance(request, OkRequest) and request.named and request.named.args != decision.args:
        return f"{_LAST_OK.sub('', text)} {decision.args}".strip()
    return text


async def fetch(
    core: Core, servers: ContentServers, gateway: str, message: Incoming, wanted: Fetch
) -> Fetched:
    if wanted.style == "piippu":
        request = {
            "message_id": wanted.message_id,
            "msisdn": message.msisdn,
            "shortcode": message.shortcode,
            "keyword": wanted.keyword or None,
            "args": wanted.args,
            "operator": message.mobile_operator,
        }
        request_id = f"msg_{wanted.message_id}"
        return await servers.fetch(wanted.url, request_id, request, wanted.timeout_seconds)
    settings = core.revision.catalogue.gateways.get(gateway)
    order = scripts.Order(
        message_id=wanted.message_id,
        message=message,
        text=wanted.text,
        service=wanted.keyword or "default",
        gateway=gateway,
        received_at=core.clock.now(),
        from_steam=parameters(message.raw, settings.charset) if isinstance(settings, Steam) else {},
    )
    source = ContentSource(wanted.url, wanted.style, wanted.timeout_seconds, wanted.report_url)
    return await servers.ask_script(source, order)
