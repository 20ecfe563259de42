"""The demo's virtual phone."""

from contextlib import suppress
from typing import Any, Protocol

from engine.api.guard import ANY_ROLE
from engine.console.visit import Html, Visit, action, go, page
from engine.errors import NotFound, named
from engine.sms.numbers import parse_msisdn
from engine.sms.text import check_text
from engine.support import lookups

_USUAL_NUMBER = "358401234567"


class Phones(Protocol):
    """A simulator's handsets."""

    def text(self, msisdn: str, shortcode: str, text: str) -> object: ...

    def handset(self, msisdn: str) -> Any: ...


def _number(visit: Visit) -> str:
    return parse_msisdn(visit.query.get("number") or _USUAL_NUMBER, "FI")


@page("/phone", ANY_ROLE)
async def phone(visit: Visit) -> Html:
    number, subscriptions = _number(visit), []
    with suppress(NotFound):
        subscriptions = (await lookups.subscriber(visit.core, number)).subscriptions
    handset = visit.request.app.state.phones.handset(number)
    now = visit.core.clock.now()
    return visit.render(
        "phone", number=number, handset=handset, subscriptions=subscriptions, now=now
    )


@action("/phone", ANY_ROLE, phone)
async def send(visit: Visit) -> Html:
    named(
        "shortcode", shortcode := visit.field("shortcode"), visit.core.revision.catalogue.shortcodes
    )
    check_text(visit.field("text"))
    visit.request.app.state.phones.text(_number(visit), shortcode, visit.field("text"))
    return go("/phone", number=_number(visit), shortcode=shortcode)
