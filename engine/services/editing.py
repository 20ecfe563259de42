"""Changing the catalogue an item at a time, or going back, within what a role may change."""

import asyncio
import tomllib
from datetime import datetime
from typing import Any, Literal, get_args

import tomlkit
from msgspec import Struct
from msgspec.structs import replace

from engine.catalogue import shape, timing
from engine.catalogue.difference import Difference, as_line, differences
from engine.catalogue.faults import Place
from engine.catalogue.live import BEFORE_THE_FIRST
from engine.catalogue.model import Catalogue
from engine.catalogue.reading import Reading
from engine.core import Core
from engine.errors import Conflict, Forbidden, NotFound, Refusal, joined, phrase, reworded, term
from engine.records.paging import Page, page_of
from engine.services import revisions
from engine.services.revisions import Applied, Outdated
from engine.staff.access import Role

Section = Literal[
    "keywords", "channels", "shortcodes", "schedules", "gateways", "routes", "webhooks"
]

_OPERATORS_MAY_CHANGE = ("keywords", "channels", "shortcodes", "schedules")
# What a paid channel starts with, unless its maker says otherwise.
SAFE_START: dict[str, Any] = {"confirm": True, "max_per_day": 1}
_CAPS = ("max_per_day", "max_per_week", "max_per_month")

# The revisions from $1 to $2 that are quick to read, all together.
_SHORT_SOURCES = """
    SELECT revision, source FROM catalogue_revisions
    WHERE revision BETWEEN $1 AND $2 AND octet_length(source) < 500000 / ($2 - $1 + 1)
"""

_FIRST = BEFORE_THE_FIRST.catalogue
_BLANK = f'country = "{_FIRST.country}"\ntimezone = "{_FIRST.timezone}"\n'


class Source(Struct, frozen=True):
    revision: int
    source: str


class Listed(Struct, frozen=True):
    id: int
    applied_at: datetime
    applied_by: str
    touched: list[Place] | None = None  # the items and settings; None if the file is very large


class Change(Struct, frozen=True):
    revision: int
    changes: list[str]  # from the revision before
    undoing: list[str]  # what going back to it would change now
    changed: list[Difference] = []  # these two are the same again, by their places
    undone: list[Difference] = []


async def source_of(core: Core, revision: int | None = None) -> Source:
    """Before the first revision, an empty catalogue."""
    await core.refresh()
    number = core.revision.number if revision is None else revision
    return Source(number, await revisions.export(core, number) if number else _BLANK)


def item(source: str, section: Section, name: str) -> dict[str, Any] | None:
    found: dict[str, Any] | None = tomllib.loads(source).get(section, {}).get(name)
    return found


def names_in(source: str, section: Section) -> list[str]:
    return list(tomllib.loads(source).get(section, {}))


def no_item(section: Section, name: str) -> NotFound:
    page = phrase('There is no {kind} "{name}".', kind=term(section[:-1], "thing"), name=name[:60])
    return NotFound(reworded(f'There is no "{name[:60]}" in {section}.', page=page))


def name_taken(name: str) -> str:
    return phrase('There is a "{name}" already. Give this one another name.', name=name[:60])


def as_keys(section: Section, values: dict[str, Any]) -> dict[str, Any]:
    """An item as the API takes it, which may give a schedule's days and times in place of cron."""
    return timing.with_cron(values) if section == "schedules" else values


def with_safe_start(section: Section, values: dict[str, Any]) -> dict[str, Any]:
    if section != "channels" or not values.get("price_cents"):
        return values
    has_cap = any(key in values for key in (*_CAPS, "monthly_text"))
    return {k: v for k, v in SAFE_START.items() if not (has_cap and k in _CAPS)} | values


async def replace_all(
    core: Core,
    source: bytes,
    role: Role,
    based_on: int | None,
    *,
    dry_run: bool = False,
    end_subscriptions: bool = False,
    strict: bool = False,
) -> Applied:
    await core.refresh()
    current = core.revision
    # In a thread, because a large file takes seconds, and callbacks must not wait for it.
    draft = await asyncio.to_thread(revisions.check, source, core.settings)
    changed = (
        k
        for k in Catalogue.__struct_fields__
        if getattr(current.catalogue, k) != getattr(draft.catalogue, k)
    )
    if role is not Role.ADMIN and (
        closed := [key for key in changed if key not in _OPERATORS_MAY_CHANGE]
    ):
        page = phrase("This changes settings, gateways, routes or webhooks, as only an admin may.")
        raise Forbidden(reworded(f"Only an admin may change {', '.join(closed)}.", page=page))
    number = current.number if based_on is None else based_on
    return await revisions.apply(
        core,
        draft,
        dry_run=dry_run,
        end_subscriptions=end_subscriptions,
        based_on=number,
        strict=strict,
    )


async def put_item(
    core: Core,
    section: Section,
    name: str,
    values: dict[str, Any] | None,
    role: Role,
    based_on: int,
    *,
    end_subscriptions: bool = False,
    dry_run: bool = False,
) -> Applied:
    """None removes it. Changes since `based_on` are kept, but one to this item is a conflict."""
    shape.check_values(values or {})
    seen = item((await source_of(core, based_on)).source, section, name)
    for _ in range(10):
        current = await source_of(core)
        if (now := item(current.source, section, name)) != seen and now != values:
            raise Conflict(
                phrase(
                    'Someone has changed "{name}" since you opened it. Nothing was saved.',
                    name=name[:60],
                )
            )
        if values is None and now is None:
            raise no_item(section, name)
        try:
            edited = _edited(current.source, section, name, values).encode()
            return await replace_all(
                core,
                edited,
                role,
                current.revision,
                dry_run=dry_run,
                end_subscriptions=end_subscriptions,
            )
        except Outdated:
            continue
    raise Conflict(phrase("The catalogue keeps changing. Try again."))


def refuse_new_cautions(dry_run: Applied) -> None:
    """For a caller of the API who has not accepted them."""
    if dry_run.warning:
        text = f"Nothing was changed. To accept these, add accept_cautions=true.\n{dry_run.warning}"
        raise Conflict(reworded(text, page=joined(each.message for each in dry_run.new_cautions)))


def _edited(source: str, section: Section, name: str, values: dict[str, Any] | None) -> str:
    """Key by key, so that comments stay."""
    document: Any = tomlkit.parse(source)
    if values is None:
        del document[section][name]
        return tomlkit.dumps(document)
    if section not in document:
        document[section] = tomlkit.table(is_super_table=True)
    if name not in document[section]:
        document[section][name] = {}
    table = document[section][name]
    for key in table.keys() - values.keys():
        del table[key]
    try:
        table.update({key: value for key, value in values.items() if table.get(key) != value})
    except (ValueError, TypeError):
        raise Refusal(phrase("A value may not be null. Leave its key out.")) from None
    return tomlkit.dumps(document)


async def history(core: Core, cursor: int | None, limit: int) -> Page[Listed]:
    query = "SELECT revision::bigint AS id, applied_at, applied_by FROM catalogue_revisions"
    page = await page_of(core, Listed, query, cursor, limit)
    if not page.items:
        return page
    async with core.database.connection() as sql:
        rows = await sql.fetch(_SHORT_SOURCES, page.items[-1].id - 1, page.items[0].id)
    read = {0: tomllib.loads(_BLANK)} | {number: tomllib.loads(source) for number, source in rows}
    items = [
        replace(each, touched=_touched(read[each.id - 1], read[each.id]))
        if read.keys() >= {each.id - 1, each.id}
        else each
        for each in page.items
    ]
    return replace(page, items=items)


def _touched(old: dict[str, Any], new: dict[str, Any]) -> list[Place]:
    found: list[Place] = []
    for key in old | new:
        if key in get_args(Section):
            was, now = old.get(key, {}), new.get(key, {})
            found += [(key, name) for name in was | now if was.get(name) != now.get(name)]
        elif old.get(key) != new.get(key):
            found.append((key,))
    return found


async def change_in(core: Core, revision: int) -> Change:
    after = Reading(await revisions.export(core, revision)).catalogue
    before = Reading((await source_of(core, revision - 1)).source).catalogue
    changed, undone = differences(before, after), differences(core.revision.catalogue, after)
    return Change(revision, [*map(as_line, changed)], [*map(as_line, undone)], changed, undone)


async def roll_back(
    core: Core,
    revision: int,
    role: Role,
    based_on: int | None,
    *,
    end_subscriptions: bool = False,
    dry_run: bool = False,
) -> Applied:
    """As a new revision, so that it too can be undone."""
    source = (await revisions.export(core, revision)).encode()
    return await replace_all(
        core, source, role, based_on, dry_run=dry_run, end_subscriptions=end_subscriptions
    )
