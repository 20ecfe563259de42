"""The message log, and one message."""

from typing import get_args

from engine.api.guard import ANY_ROLE
from engine.console import filters
from engine.console.visit import Html, Visit, page
from engine.errors import Refusal
from engine.records.paging import PAGE_SIZE, Page
from engine.support import message_log


@page("/messages", ANY_ROLE)
async def log(visit: Visit) -> Html:
    try:
        wanted, sort = _filters(visit), filters.text(visit, "sort")
        listed = await message_log.listed(visit.core, wanted, sort, visit.cursor, PAGE_SIZE)
    except Refusal as refusal:
        visit.error, listed = refusal, Page([], None)
    return visit.render(
        "messages",
        page=listed,
        states=message_log.STATES,
        outcomes=message_log.OUTCOMES,
    )


def _filters(visit: Visit) -> message_log.Filters:
    paid = filters.one_of(visit, "paid", ("yes", "no"))
    return message_log.Filters(
        number=filters.text(visit, "number"),
        service=filters.text(visit, "service"),
        direction=filters.one_of(visit, "direction", get_args(message_log.Direction)),
        state=filters.text(visit, "state"),
        is_paid=paid == "yes" if paid else None,
        days=filters.days(visit),
        push_id=filters.stored_id(visit, "push"),
        reference=filters.text(visit, "reference"),
    )


@page("/messages/{id:int}", ANY_ROLE)
async def one(visit: Visit) -> Html:
    message = await message_log.one(visit.core, visit.id())
    other_id = message.reply_id or message.answers_id
    others = [await message_log.one(visit.core, other_id)] if other_id else []
    exchange = sorted([message, *others], key=lambda each: each.id)
    return visit.render("message", message=message, exchange=exchange)
