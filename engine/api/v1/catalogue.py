"""The catalogue: whole, item by item, its history, and trying it."""

from functools import partial
from typing import Annotated, Any

from litestar import delete, get, post, put
from litestar.params import FromPath, FromQuery, JSONBody, QueryParameter
from msgspec import Struct

from engine.api.guard import ANY_ROLE, only
from engine.api.parameters import Cursor, Id, Limit, TheCore, TheRole, Upload
from engine.catalogue.reading import MAX_BYTES
from engine.errors import Conflict
from engine.records.paging import PAGE_SIZE, Page
from engine.services import editing
from engine.services.revisions import Applied
from engine.staff.access import Role
from engine.support import previews, trial

BasedOn = Annotated[
    int, QueryParameter(ge=0, le=2**31 - 1, description="The revision that you read.")
]
EDITORS = only(Role.OPERATOR)


class Item(Struct, frozen=True):
    revision: int
    values: dict[str, Any]


class Text(Struct, frozen=True, forbid_unknown_fields=True):
    text: str


@get("/catalogue", opt=EDITORS)
async def get_catalogue(core: TheCore) -> editing.Source:
    return await editing.source_of(core)


@put("/catalogue", opt=EDITORS, request_max_body_size=MAX_BYTES)
async def put_catalogue(
    core: TheCore,
    acting: TheRole,
    body: Upload,
    based_on: BasedOn,
    dry_run: FromQuery[bool] = False,
    end_subscriptions: FromQuery[bool] = False,
    strict: FromQuery[bool] = False,
) -> Applied:
    """The body is the TOML file. With `strict`, any caution refuses it."""
    return await editing.replace_all(
        core,
        body,
        acting,
        based_on,
        dry_run=dry_run,
        end_subscriptions=end_subscriptions,
        strict=strict,
    )


@get("/catalogue/{section:str}/{name:str}", opt=EDITORS)
async def get_item(core: TheCore, section: FromPath[editing.Section], name: FromPath[str]) -> Item:
    current = await editing.source_of(core)
    if (values := editing.item(current.source, section, name)) is None:
        raise editing.no_item(section, name)
    return Item(current.revision, values)


@put("/catalogue/{section:str}/{name:str}", opt=EDITORS)
async def put_item(
    core: TheCore,
    acting: TheRole,
    section: FromPath[editing.Section],
    name: FromPath[str],
    data: JSONBody[dict[str, Any]],
    based_on: BasedOn,
    end_subscriptions: FromQuery[bool] = False,
    dry_run: FromQuery[bool] = False,
    accept_cautions: FromQuery[bool] = True,
) -> Applied:
    """The body has the same keys as the item's table in the file.

    In place of `cron`, a schedule may have `times`, and `days` or `days_of_month`.
    """
    save = partial(
        editing.put_item,
        *(core, section, name, editing.as_keys(section, data), acting, based_on),
        end_subscriptions=end_subscriptions,
    )
    if not (accept_cautions or dry_run):
        editing.refuse_new_cautions(await save(dry_run=True))
    return await save(dry_run=dry_run)


@post("/catalogue/{section:str}/{name:str}", opt=EDITORS)
async def create_item(
    core: TheCore,
    acting: TheRole,
    section: FromPath[editing.Section],
    name: FromPath[str],
    data: JSONBody[dict[str, Any]],
    based_on: BasedOn,
    accept_cautions: FromQuery[bool] = False,
) -> Applied:
    """As the console does: a paid channel starts with an OK and a cap, and cautions refuse it."""
    if editing.item((await editing.source_of(core, based_on)).source, section, name) is not None:
        raise Conflict(editing.name_taken(name))
    values = editing.with_safe_start(section, editing.as_keys(section, data))
    save = partial(editing.put_item, core, section, name, values, acting, based_on)
    if not accept_cautions:
        editing.refuse_new_cautions(await save(dry_run=True))
    return await save()


@post("/catalogue/{section:str}/{name:str}/preview", status_code=200, opt=EDITORS)
async def preview_item(
    core: TheCore,
    section: FromPath[previews.Previewed],
    name: FromPath[str],
    data: JSONBody[dict[str, Any]],
) -> previews.Preview:
    """What the item would say, its next slots, and the most that it costs. It has no effect."""
    return await previews.of_item(core, section, name, editing.as_keys(section, data))


@delete("/catalogue/{section:str}/{name:str}", status_code=200, opt=EDITORS)
async def delete_item(
    core: TheCore,
    acting: TheRole,
    section: FromPath[editing.Section],
    name: FromPath[str],
    based_on: BasedOn,
    end_subscriptions: FromQuery[bool] = False,
    dry_run: FromQuery[bool] = False,
) -> Applied:
    """A dry run says what would follow."""
    return await editing.put_item(
        *(core, section, name, None, acting, based_on),
        end_subscriptions=end_subscriptions or dry_run,
        dry_run=dry_run,
    )


@get("/revisions", opt=EDITORS)
async def list_revisions(
    core: TheCore, cursor: Cursor = None, limit: Limit = PAGE_SIZE
) -> Page[editing.Listed]:
    return await editing.history(core, cursor, limit)


@get("/revisions/{revision:int}", opt=EDITORS)
async def get_revision(core: TheCore, revision: Id) -> editing.Change:
    return await editing.change_in(core, revision)


@post("/revisions/{revision:int}/roll-back", status_code=200, opt=EDITORS)
async def roll_back(
    core: TheCore,
    acting: TheRole,
    revision: Id,
    based_on: BasedOn,
    end_subscriptions: FromQuery[bool] = False,
    dry_run: FromQuery[bool] = False,
) -> Applied:
    """A dry run says what would follow."""
    return await editing.roll_back(
        *(core, revision, acting, based_on),
        end_subscriptions=end_subscriptions or dry_run,
        dry_run=dry_run,
    )


@post("/trials", status_code=200, opt=ANY_ROLE)
async def what_would_happen(core: TheCore, data: JSONBody[trial.Question]) -> trial.Prediction:
    """The match, the reply and the charge that a text would get. It has no effect."""
    return await trial.what_would_happen(core, data)


@post("/measurements", status_code=200, opt=ANY_ROLE)
async def measure_text(core: TheCore, data: JSONBody[Text]) -> trial.Sms:
    """A text's encoding and parts."""
    return trial.as_sms(core, data.text)


ROUTES = [
    *(get_catalogue, put_catalogue, get_item, put_item, create_item, preview_item, delete_item),
    *(list_revisions, get_revision, roll_back, what_would_happen, measure_text),
]
EXAMPLES = {
    "create_item": {"shortcode": "16233", "words": ["JOKE"], "price_cents": 95, "reply": "Ha."},
    "preview_item": {"channel": "horoscope", "days": ["mon"], "times": ["08:30"], "queue": True},
}
