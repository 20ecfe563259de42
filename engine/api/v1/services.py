"""The keywords and channels, each one's figures, and a schedule's queue."""

from litestar import delete, get, post, put
from litestar.params import FromPath, JSONBody

from engine.api.guard import ANY_ROLE, only
from engine.api.parameters import Cursor, Id, Limit, Sort, TheCore, TheRole, Wanted
from engine.outbound import queues
from engine.records.paging import PAGE_SIZE, Page
from engine.staff.access import Role
from engine.support import service_figures, service_list

_EDITORS = only(Role.OPERATOR)


@get("/keywords", opt=ANY_ROLE)
async def list_keywords(
    core: TheCore, find: Wanted = None, shortcode: Wanted = None, sort: Sort = None
) -> list[service_list.ListedService]:
    """`find` is a part of a name or a word. It can be sorted by name, shortcode or price."""
    return service_list.services(core.revision.catalogue, "keywords", find, shortcode, sort)


@get("/channels", opt=ANY_ROLE)
async def list_channels(
    core: TheCore, find: Wanted = None, shortcode: Wanted = None, sort: Sort = None
) -> list[service_list.ListedService]:
    """It is filtered and sorted as the keywords are."""
    return service_list.services(core.revision.catalogue, "channels", find, shortcode, sort)


@get("/keywords/{name:str}", opt=ANY_ROLE)
async def get_keyword(
    core: TheCore, acting: TheRole, name: FromPath[str]
) -> service_figures.KeywordFigures:
    """Its revenue, votes, codes left and latest texts. Support gets no revenue."""
    return await service_figures.of_keyword(core, name, acting)


@get("/channels/{name:str}", opt=ANY_ROLE)
async def get_channel(
    core: TheCore, acting: TheRole, name: FromPath[str]
) -> service_figures.ChannelFigures:
    """Its revenue, subscribers, latest texts and pushes, schedules, and the most that it costs."""
    return await service_figures.of_channel(core, name, acting)


@get("/schedules/{name:str}/texts", opt=_EDITORS)
async def list_queued_texts(
    core: TheCore, name: FromPath[str], cursor: Cursor = None, limit: Limit = PAGE_SIZE
) -> Page[queues.QueuedText]:
    """In the order in which they go."""
    return await queues.listed(core, name, cursor, limit)


@put("/schedules/{name:str}/texts/{text_id:int}", status_code=204, opt=_EDITORS)
async def edit_queued_text(
    core: TheCore, name: FromPath[str], text_id: Id, data: JSONBody[queues.Edit]
) -> None:
    """The status is 404 if the text has gone, and 409 if it is no longer what `was` says."""
    await queues.edit(core, name, text_id, data)


@post("/schedules/{name:str}/texts/{text_id:int}/move", status_code=204, opt=_EDITORS)
async def move_queued_text(
    core: TheCore, name: FromPath[str], text_id: Id, data: JSONBody[queues.Move]
) -> None:
    """To be first or last, or before or after the text with another id."""
    await queues.move(core, name, text_id, data)


@delete("/schedules/{name:str}/texts/{text_id:int}", opt=_EDITORS)
async def remove_queued_text(core: TheCore, name: FromPath[str], text_id: Id) -> None:
    await queues.remove(core, name, text_id)


ROUTES = [
    *(list_keywords, list_channels, get_keyword, get_channel),
    *(list_queued_texts, edit_queued_text, move_queued_text, remove_queued_text),
]
EXAMPLES = {"edit_queued_text": {"text": "Monday's text"}, "move_queued_text": {"to": "first"}}
