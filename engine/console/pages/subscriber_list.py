"""The list of subscribers, and finding one by number."""

from urllib.parse import quote

from engine.api.guard import ANY_ROLE
from engine.console import filters
from engine.console.visit import Html, Visit, go, page
from engine.errors import NotFound, Refusal
from engine.records.paging import PAGE_SIZE, Page
from engine.support import lookups, subscriber_list


@page("/subscribers", ANY_ROLE)
async def search(visit: Visit) -> Html:
    """A whole number leads to its subscriber, and the start of one filters the list."""
    number, unseen = filters.text(visit, "q"), None
    if number:
        try:
            found = await lookups.subscriber(visit.core, number)
            return go(f"/subscribers/{quote(found.msisdn, '')}")
        except NotFound as error:
            unseen = error
    try:
        wanted = subscriber_list.Filters(
            begins=number,
            channel=filters.text(visit, "channel"),
            is_blocked=bool(filters.text(visit, "blocked")),
            days=filters.days(visit),
        )
        sort = filters.text(visit, "sort")
        listed = await subscriber_list.listed(visit.core, wanted, sort, visit.cursor, PAGE_SIZE)
    except Refusal as refusal:
        visit.error, listed = refusal, Page([], None)
    if listed.items or visit.error:
        unseen = None
    visit.error = visit.error or unseen
    return visit.render(
        "subscribers", page=listed, list_path="/console/subscribers", is_unseen=unseen is not None
    )
