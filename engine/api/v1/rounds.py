"""Opening and closing keywords, and the rounds, results and draws of votes and competitions."""

from typing import Annotated

from litestar import get, post
from litestar.params import FromPath, FromQuery, JSONBody, QueryParameter
from litestar.response import Stream

from engine.api.guard import ANY_ROLE, only
from engine.api.parameters import Id, IdempotencyKey, TheCore
from engine.api.v1.finance import Format, download, table
from engine.files.sheets import Sheet
from engine.finance import downloads
from engine.services import draws, results, rounds
from engine.staff.access import Role

_EDITORS = only(Role.OPERATOR)
_ROUND = "/keywords/{name:str}/rounds/{number:int}"


@get("/keywords/{name:str}/rounds", opt=ANY_ROLE)
async def list_rounds(core: TheCore, name: FromPath[str]) -> rounds.Standing:
    """With whether the keyword is open now."""
    return await rounds.standing(core, name)


@post("/keywords/{name:str}/open", status_code=200, opt=_EDITORS)
async def open_keyword(core: TheCore, name: FromPath[str]) -> rounds.Standing:
    """Until it is closed by hand, or by its closes_at. After a frozen round, a new one begins."""
    return await rounds.act(core, name, "open")


@post("/keywords/{name:str}/close", status_code=200, opt=_EDITORS)
async def close_keyword(core: TheCore, name: FromPath[str]) -> rounds.Standing:
    """Until it is opened by hand, or its opens_at comes."""
    return await rounds.act(core, name, "close")


@post("/keywords/{name:str}/rounds", opt=_EDITORS)
async def begin_round(core: TheCore, name: FromPath[str]) -> rounds.Standing:
    """The count and everyone's cap start from nothing. It neither opens nor closes the keyword."""
    return await rounds.act(core, name, "new-round")


@get("/keywords/{name:str}/results", opt=ANY_ROLE)
async def get_results(
    core: TheCore,
    name: FromPath[str],
    number: Annotated[int | None, QueryParameter(name="round")] = None,
    billed_only: FromQuery[bool] = False,
) -> results.Results:
    """Of the latest round, unless you name another. It may be asked for every second."""
    return await results.of_round(core, name, number, billed_only=billed_only)


@post(f"{_ROUND}/freeze", status_code=200, opt=_EDITORS)
async def freeze_round(core: TheCore, name: FromPath[str], number: Id) -> results.Results:
    """Its results never change again, and it takes no more texts."""
    await rounds.freeze(core, name, number)
    return await results.of_round(core, name, number, billed_only=False)


@get(f"{_ROUND}/results", opt=ANY_ROLE)
async def export_results(
    core: TheCore, name: FromPath[str], number: Id, form: Format = "json"
) -> Stream:
    return await table(await results.as_sheet(core, name, number), f"results-{number}", form)


@get(f"{_ROUND}/entries", opt=ANY_ROLE)
async def export_entries(
    core: TheCore, name: FromPath[str], number: Id, form: Format = "json"
) -> Stream:
    """Each vote, without phone numbers."""
    scope = await results.scope_of(core, name, number)
    sheet = Sheet("Entries", results.ENTRY_COLUMNS, [], results.about(scope))
    chunks = downloads.stream_long(sheet, form, results.entries(core, scope))
    return await download(chunks, f"entries-{number}", form)


@post(f"{_ROUND}/draws", opt=_EDITORS)
async def draw_winners(
    core: TheCore,
    name: FromPath[str],
    number: Id,
    data: JSONBody[draws.NewDraw],
    key: IdempotencyKey = None,
) -> draws.Draw:
    return await draws.draw(core, name, number, data, key)


@get(f"{_ROUND}/draws", opt=ANY_ROLE)
async def list_draws(core: TheCore, name: FromPath[str], number: Id) -> list[draws.Draw]:
    return await draws.of_round(core, name, number)


@get(f"{_ROUND}/draws/{{draw_id:int}}", opt=ANY_ROLE)
async def export_draw(
    core: TheCore, name: FromPath[str], number: Id, draw_id: Id, form: Format = "json"
) -> Stream:
    """All that is needed to repeat it."""
    sheet, rows = await draws.export(core, name, number, draw_id)
    return await download(downloads.stream_long(sheet, form, rows), f"draw-{draw_id}", form)


ROUTES = [
    *(list_rounds, open_keyword, close_keyword, begin_round, get_results, freeze_round),
    *(export_results, export_entries, draw_winners, list_draws, export_draw),
]
EXAMPLES = {"draw_winners": {"winners": 3, "entry_per": "person"}}
