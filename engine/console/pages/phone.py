"""The virtual phone. In the demo it is one of the simulator's handsets instead."""

from contextlib import suppress
from typing import Any, Protocol

from engine.api.guard import ANY_ROLE
from engine.console.visit import Html, Visit, action, go, page
from engine.errors import NotFound, named
from engine.files.cells import cents_in
from engine.sms.numbers import parse_msisdn
from engine.sms.text import check_text
from engine.support import lookups
from engine.support.virtual_phone import conversation
from engine.support.virtual_phone.conversation import NewText, PhonePush, Seconds, Spending, Wait

_USUAL_NUMBER = "358401234567"


class Phones(Protocol):
    """A simulator's handsets."""

    def text(self, msisdn: str, shortcode: str, text: str) -> object: ...

    def handset(self, msisdn: str) -> Any: ...


def _simulated(visit: Visit) -> Phones | None:
    phones: Phones | None = visit.request.app.state.phones
    return phones


def _number(visit: Visit) -> str:
    return parse_msisdn(visit.query.get("number") or _USUAL_NUMBER, "FI")


def _back(visit: Visit) -> Html:
    shortcode = visit.field("shortcode") or visit.query.get("shortcode")
    return go("/phone", shortcode=shortcode, then=visit.query.get("then"))


@page("/phone", ANY_ROLE)
async def phone(visit: Visit) -> Html:
    if (phones := _simulated(visit)) is None:
        return visit.render("phone", phone=await conversation.look(visit.core))
    number, subscriptions = _number(visit), []
    with suppress(NotFound):
        subscriptions = (await lookups.subscriber(visit.core, number)).subscriptions
    return visit.render(
        "demo_phone",
        number=number,
        handset=phones.handset(number),
        subscriptions=subscriptions,
        now=visit.core.clock.now(),
    )


@action("/phone", ANY_ROLE, phone)
async def send(visit: Visit) -> Html:
    shortcode, text = visit.field("shortcode"), visit.field("text")
    if (phones := _simulated(visit)) is None:
        await conversation.send_text(visit.core, NewText(shortcode, text))
        return _back(visit)
    named("shortcode", shortcode, visit.core.revision.catalogue.shortcodes)
    check_text(text)
    phones.text(_number(visit), shortcode, text)
    return go("/phone", number=_number(visit), shortcode=shortcode)


@action("/phone/push", ANY_ROLE, phone)
async def push(visit: Visit) -> Html:
    await conversation.push(visit.core, PhonePush(visit.field("channel"), visit.field("push")))
    return _back(visit)


@action("/phone/wait", ANY_ROLE, phone)
async def wait(visit: Visit) -> Html:
    await conversation.wait(visit.core, Wait(visit.typed("seconds", Seconds)))
    return _back(visit)


@action("/phone/spend", ANY_ROLE, phone)
async def spend(visit: Visit) -> Html:
    await conversation.spend(visit.core, Spending(cents_in(visit.field("amount"))))
    return _back(visit)


@action("/phone/clear", ANY_ROLE, phone)
async def start_over(visit: Visit) -> Html:
    await conversation.start_over(visit.core)
    return _back(visit)
