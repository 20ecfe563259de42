"""The list of subscribers, and finding one by number."""

from urllib.parse import quote

from engine.api.guard import ANY_ROLE
from engine.console.visit import Html, Visit, go, page
from engine.errors import NotFound
from engine.records.paging import PAGE_SIZE
from engine.support import lookups


@page("/subscribers", ANY_ROLE)
async def search(visit: Visit) -> Html:
    if number := visit.query.get("q", "").strip():
        try:
            return go(
                f"/subscribers/{quote((await lookups.subscriber(visit.core, number)).msisdn, '')}"
            )
        except NotFound as error:
            visit.error = visit.error or error
    listed = await lookups.subscribers(
        visit.core, visit.cursor, PAGE_SIZE, blocked="blocked" in visit.query
    )
    return visit.render("subscribers", page=listed)
