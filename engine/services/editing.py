"""Changing the catalogue an item at a time, or going back, within what a role may change."""

import asyncio
from datetime import datetime
from typing import Any, Literal

import tomlkit
from msgspec import Struct

from engine.catalogue import shape
from engine.catalogue.difference import difference
from engine.catalogue.live import BEFORE_THE_FIRST
from engine.catalogue.model import Catalogue
from engine.catalogue.reading import Reading
from engine.core import Core
from engine.errors import Conflict, Forbidden, NotFound, Refusal
from engine.records.paging import Page, page_of
from engine.services import revisions
from engine.services.revisions import Applied, Outdated
from engine.staff.access import Role

Section = Literal[
    "keywords", "channels", "shortcodes", "schedules", "gateways", "routes", "webhooks"
]

_OPERATORS_MAY_CHANGE = ("keywords", "channels", "shortcodes", "schedules")
_FIRST = BEFORE_THE_FIRST.catalogue
_BLANK = f'country = "{_FIRST.country}"\ntimezone = "{_FIRST.timezone}"\n'


class Source(Struct, frozen=True):
    revision: int
    source: str


class Listed(Struct, frozen=True):
    id: int
    applied_at: datetime
    applied_by: str


class Change(Struct, frozen=True):
    revision: int
    changes: list[str]  # from the revision before
    undoing: list[str]  # what going back to it would change now


async def source_of(core: Core, revision: int | None = None) -> Source:
    """Before the first revision, an empty catalogue."""
    await core.refresh()
    number = core.revision.number if revision is None else revision
    return Source(number, await revisions.export(core, number) if number else _BLANK)


def item(source: str, section: Section, name: str) -> dict[str, Any] | None:
    found: dict[str, Any] | None = tomlkit.parse(source).unwrap().get(section, {}).get(name)
    return found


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
    # In a thread, because a large file takes seconds, and callbacks must not wait for it.
    draft = await asyncio.to_thread(revisions.check, source, core.settings)
    await core.refresh()
    current = core.revision
    changed = (
        k
        for k in Catalogue.__struct_fields__
        if getattr(current.catalogue, k) != getattr(draft.catalogue, k)
    )
    if role is not Role.ADMIN and (
        closed := [key for key in changed if key not in _OPERATORS_MAY_CHANGE]
    ):
        raise Forbidden(f"Only an admin may change {', '.join(closed)}.")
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
                f'Someone has changed "{name[:60]}" since you opened it. Nothing was saved.'
            )
        if values is None and now is None:
            raise NotFound(f'There is no "{name[:60]}" in {section}.')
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
    raise Conflict("The catalogue keeps changing. Try again.")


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
        raise Refusal("A value may not be null. Leave its key out.") from None
    return tomlkit.dumps(document)


async def history(core: Core, cursor: int | None, limit: int) -> Page[Listed]:
    query = "SELECT revision::bigint AS id, applied_at, applied_by FROM catalogue_revisions"
    return await page_of(core, Listed, query, cursor, limit)


async def change_in(core: Core, revision: int) -> Change:
    after = Reading(await revisions.export(core, revision)).catalogue
    before = Reading((await source_of(core, revision - 1)).source).catalogue
    return Change(revision, difference(before, after), difference(core.revision.catalogue, after))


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
