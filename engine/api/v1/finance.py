"""Reports, closing, corrections, statements and personal data."""

from collections.abc import AsyncIterator
from typing import Annotated

from litestar import Response, delete, get, post
from litestar.openapi import ResponseSpec
from litestar.params import FromPath, FromQuery, JSONBody, QueryParameter
from litestar.response import Stream
from msgspec import Struct, json

from billing.ledger import State
from engine.api.guard import ANY_ROLE, only
from engine.api.parameters import (
    Cursor,
    FirstDay,
    Id,
    IdempotencyKey,
    LastDay,
    Limit,
    Sort,
    TheCore,
)
from engine.api.uploads import TABLE_UPLOAD, AnyRequest, TheChoices, received
from engine.errors import for_api
from engine.files.sheets import MEDIA_TYPES, Sheet
from engine.finance import closing, corrections, downloads, kinds, reports, settling, statements
from engine.finance.long_match import json_pieces
from engine.finance.periods import parse_month, parse_period
from engine.finance.statement_import import StatementOrder, import_file
from engine.finance.statement_lines import Vat
from engine.records.paging import PAGE_SIZE, Page
from engine.staff.access import Role
from engine.support import privacy, timeline

Format = Annotated[str, QueryParameter(name="format", description=", ".join(MEDIA_TYPES))]
Only = Annotated[
    list[str] | None, QueryParameter(max_items=20, description="Like service=weather.")
]
FINANCE = only(Role.FINANCE)


async def download(chunks: AsyncIterator[bytes], name: str, form: str) -> Stream:
    first = await anext(chunks)  # so that an error can still be a problem, and not a torn file

    async def whole() -> AsyncIterator[bytes]:
        yield first
        async for chunk in chunks:
            yield chunk

    attachment = {"Content-Disposition": f'attachment; filename="{name}.{form.partition("-")[0]}"'}
    return Stream(
        whole(), media_type=MEDIA_TYPES[form], headers={} if form == "json" else attachment
    )


async def _table(sheet: Sheet, name: str, form: str) -> Stream:
    return await download(downloads.stream(sheet, form), name, form)


table = _table  # `books.py` answers with its tables the same way


@get("/reports/billing", opt=only(Role.FINANCE, Role.OPERATOR))
async def billing_report(
    core: TheCore,
    first: FirstDay = None,
    last: LastDay = None,
    month: FromQuery[str | None] = None,
    group_by: FromQuery[str | None] = None,
    only: Only = None,
    form: Format = "json",
) -> Stream:
    period = parse_period(first, last, month)
    chunks = await kinds.open_report(core, "billing", period, form, group_by, only=only or ())
    return await download(chunks, f"billing-{period.first}-{period.last}", form)


@get("/reports/{kind:str}", opt=FINANCE)
async def other_report(
    core: TheCore,
    kind: FromPath[kinds.Kind],
    first: FirstDay = None,
    last: LastDay = None,
    month: FromQuery[str | None] = None,
    form: Format = "json",
) -> Stream:
    period = parse_period(first, last, month)
    chunks = await kinds.open_report(core, kind, period, form)
    return await download(chunks, f"{kind}-{period.first}-{period.last}", form)


@get("/ledger", opt=FINANCE)
async def charges_behind(
    core: TheCore,
    wanted: Annotated[State, QueryParameter(name="state")],
    first: FirstDay = None,
    last: LastDay = None,
    only: Only = None,
    sort: Sort = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_SIZE,
) -> Page[reports.ListedCharge]:
    """The charges behind one figure of the billing report. It can be sorted by charge."""
    period, filters = parse_period(first, last), reports.parse_filters(only or ())
    return await reports.charges_behind(core, period, wanted, filters, cursor, limit, sort)


@get("/months", opt=FINANCE)
async def list_months(core: TheCore) -> list[closing.Month]:
    return await closing.months(core)


@get("/statements", opt=FINANCE)
async def list_statements(
    core: TheCore,
    cursor: Cursor = None,
    limit: Limit = PAGE_SIZE,
    itemised: FromQuery[bool | None] = None,
    sort: Sort = None,
) -> Page[statements.Listed]:
    """It sorts by id or period."""
    return await statements.listed(core, cursor, limit, itemised=itemised, sort=sort)


@post("/months/{month:str}/close", status_code=200, opt=FINANCE)
async def close_month(
    core: TheCore, month: FromPath[str], dry_run: FromQuery[bool] = False
) -> closing.Closed:
    return await closing.close(core, parse_month(month), dry_run=dry_run)


@get("/charges", opt=FINANCE)
async def list_charges(
    core: TheCore, which: FromQuery[corrections.ChargeList], form: Format = "json"
) -> Stream:
    return await _table(await corrections.listing(core, which), which, form)


@post("/charges/{charge_id:int}/refunds", opt=FINANCE)
async def refund(
    core: TheCore,
    charge_id: Id,
    data: JSONBody[corrections.Refund],
    key: IdempotencyKey = None,
) -> corrections.CorrectedCharge:
    """Records a refund. It does not pay it."""
    return await corrections.refund(core, charge_id, data, idempotency_key=key)


@post("/charges/{charge_id:int}/settle", status_code=200, opt=FINANCE)
async def settle(
    core: TheCore, charge_id: Id, data: JSONBody[corrections.Settling]
) -> corrections.CorrectedCharge:
    return await corrections.settle(core, charge_id, data)


@post("/statements", opt=FINANCE, **TABLE_UPLOAD)
async def import_statement(
    core: TheCore,
    request: AnyRequest,
    choices: TheChoices,
    first: FirstDay = None,
    last: LastDay = None,
    month: FromQuery[str | None] = None,
    gateway: FromQuery[str | None] = None,
    vat: FromQuery[Vat | None] = None,
    dry_run: FromQuery[bool] = False,
    match: FromQuery[bool] = True,
) -> Stream:
    """The answer is the match and `file`. With `dry_run`, or `match` false, it has no match."""
    period = parse_period(first, last, month) if first or last or month else None
    order = StatementOrder(
        period=period, gateway=gateway, vat=vat, choices=choices, dry_run=dry_run
    )
    async with received(request) as file:
        imported = await import_file(core, file, order)
    if dry_run or not match or imported.id is None:
        return Stream([json.encode(imported, enc_hook=for_api)], media_type=MEDIA_TYPES["json"])
    pieces = json_pieces(core, imported.id, file=imported.file)
    return await download(pieces, "match", "json")


@get("/statements/{statement_id:int}", opt=FINANCE)
async def statement_match(core: TheCore, statement_id: Id, form: Format = "json") -> Stream:
    return await _table(await statements.matched(core, statement_id), f"match-{statement_id}", form)


@post("/statements/{statement_id:int}/settle", status_code=200, opt=FINANCE)
async def settle_from_statement(
    core: TheCore,
    statement_id: Id,
    fail_missing: FromQuery[bool] = False,
    dry_run: FromQuery[bool] = False,
) -> dict[str, int] | settling.Plan:
    """Gives how many were `billed` and `failed`. A dry run also gives the sums and the charges."""
    if dry_run:
        return await statements.plan_settling(core, statement_id, fail_missing=fail_missing)
    return await statements.settle(core, statement_id, fail_missing=fail_missing)


@get("/subscribers/{msisdn:str}/statement", opt=ANY_ROLE)
async def subscriber_statement(
    core: TheCore, msisdn: FromPath[str], form: Format = "json"
) -> Stream:
    return await _table(await timeline.statement(core, msisdn), "statement", form)


@get("/subscribers/{msisdn:str}/export", opt=FINANCE)
async def export_personal_data(core: TheCore, msisdn: FromPath[str]) -> Stream:
    return await _table(await timeline.statement(core, msisdn, with_raw=True), "data", "json")


class Erasure(Struct, frozen=True):
    warning: str


@delete(
    "/subscribers/{msisdn:str}",
    status_code=200,
    responses={204: ResponseSpec(None, description="There is nothing to warn of.")},
    opt=FINANCE,
)
async def erase(
    core: TheCore, msisdn: FromPath[str], dry_run: FromQuery[bool] = False
) -> Response[Erasure | None]:
    """The answer has a body only if the number is owed a refund. `dry_run` asks that first."""
    warning = await privacy.erase(core, msisdn, dry_run=dry_run)
    return Response(Erasure(warning)) if warning else Response(None, status_code=204)


ROUTES = [
    *(charges_behind, list_months, list_statements),
    *(billing_report, other_report, close_month, list_charges, refund, settle),
    *(import_statement, statement_match, settle_from_statement),
    *(subscriber_statement, export_personal_data, erase),
]
