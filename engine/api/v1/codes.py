"""Listing and withdrawing the codes of a pool."""

from typing import Annotated

from litestar import get, post
from litestar.params import FromPath, FromQuery, JSONBody, QueryParameter

from engine.api.guard import only
from engine.api.parameters import Cursor, Limit, Sort, TheCore
from engine.records.paging import PAGE_SIZE, Page
from engine.services import code_pools
from engine.staff.access import Role


@get("/pools/{name:str}/codes", opt=only(Role.OPERATOR))
async def list_codes(
    core: TheCore,
    name: FromPath[str],
    wanted: Annotated[code_pools.CodeState | None, QueryParameter(name="state")] = None,
    containing: FromQuery[str] = "",
    cursor: Cursor = None,
    limit: Limit = PAGE_SIZE,
    sort: Sort = None,
) -> Page[code_pools.Code]:
    """It sorts by id or code."""
    return await code_pools.listed(core, name, wanted, containing, cursor, limit, sort)


@post("/pools/{name:str}/withdrawals", status_code=200, opt=only(Role.OPERATOR))
async def withdraw_codes(
    core: TheCore,
    name: FromPath[str],
    data: JSONBody[code_pools.Selection],
    dry_run: FromQuery[bool] = False,
) -> code_pools.Withdrawal:
    """Takes off sale, for ever, the codes that meet every condition in the body."""
    return await code_pools.withdraw(core, name, data, dry_run=dry_run)


ROUTES = [list_codes, withdraw_codes]
