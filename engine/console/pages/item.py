"""The form for one item of the catalogue: showing it, previewing it, saving and removing."""

from functools import partial
from typing import Any, cast, get_args
from urllib.parse import quote

from engine.catalogue.faults import BadCatalogue, Fault
from engine.catalogue.reading import Reading
from engine.catalogue.templates import placeholders_in
from engine.console import places
from engine.console.cautions import Unaccepted, ask_about_change, brought_by
from engine.console.fields import BOXES, as_form, groups_of
from engine.console.item_form import TOP, ItemForm
from engine.console.news import REMOVED, news
from engine.console.pages.services import EDITORS, section_of
from engine.console.visit import Html, Visit, action, confirm, go, page
from engine.errors import Conflict, Refusal, listed, phrase
from engine.services import editing
from engine.services.editing import Section
from engine.support import previews

SAVED = news(phrase("Saved, and live."))

_WITH_A_PAGE = ("keywords", "channels", "schedules")
_UNNAMED = "12345"  # for the preview of what has no name yet; every section allows it

_REMOVE = {
    "keywords": lambda name: phrase("Remove the keyword {name}?", name=name),
    "channels": lambda name: phrase("Remove the channel {name}?", name=name),
    "shortcodes": lambda name: phrase("Remove the shortcode {name}?", name=name),
    "schedules": lambda name: phrase("Remove the schedule {name}?", name=name),
    "routes": lambda name: phrase("Remove the route {name}?", name=name),
    "webhooks": lambda name: phrase("Remove the webhook {name}?", name=name),
}


def _form_of(visit: Visit, source: str) -> ItemForm:
    """With what was sent in it, if anything was."""
    section, name = section_of(visit), visit.query.get("name", "")
    before = editing.item(source, section, name) if name else None
    if name and before is None and not visit.form:
        raise editing.no_item(section, name)
    item_form = ItemForm(section, visit.core.revision.catalogue, name, before)
    if visit.form and "remove" not in visit.form:
        item_form.fill_in(visit.pairs)
    elif not name and "channel" in visit.query:
        item_form.typed["channel"] = visit.query["channel"]
    return item_form


@page("/catalogue/{section:str}/edit", EDITORS)
async def form(visit: Visit) -> Html:
    current = await editing.source_of(visit.core)
    item_form, error = _form_of(visit, current.source), visit.error
    section, name = item_form.section, visit.query.get("name", "")
    own_name = item_form.name(getattr(item_form.catalogue, section))
    faults = {TOP: [error.args[0]]} if error and not visit.cautions else {}
    if isinstance(error, BadCatalogue):
        faults = item_form.by_field(error.faults, own_name)
    # After a clash they see the other version, so that a second save is made knowingly.
    is_clash = isinstance(error, Conflict) and not isinstance(error, Unaccepted)
    return visit.render(
        "item",
        section=section,
        name=name,
        title=places.owner_of((section, name)),
        groups=groups_of(section, item_form.catalogue),
        boxes=as_form(item_form.fields, {})[BOXES],
        labels={field.key: field.label for field in item_form.fields},
        typed=item_form.typed,
        filled=[
            f.key for f in item_form.fields if item_form.typed.get(f.key, "") not in ("", f.default)
        ],
        faults=faults,
        doubts=item_form.by_field(error.findings, own_name)
        if isinstance(error, Unaccepted)
        else {},
        placeholders=_placeholders(item_form),
        theirs=_theirs(item_form, editing.item(current.source, section, name)) if is_clash else [],
        based_on=current.revision if is_clash or not visit.form else visit.field("based_on"),
        back=_path_of(section, name),
        **await _preview(visit, item_form),
    )


def _placeholders(item_form: ItemForm) -> dict[str, tuple[str, ...]]:
    """Those that work in each text."""
    read = Reading.with_item(item_form.catalogue, item_form.section, _UNNAMED, item_form.read()[0])
    item = getattr(read.catalogue, item_form.section)[_UNNAMED]
    return {
        f.key: placeholders_in(item, f.key) for f in item_form.fields if f.kind in ("sms", "texts")
    }


def _theirs(item_form: ItemForm, live: dict[str, Any] | None) -> list[tuple[str, str]]:
    """Where the item that is live differs from this form: the label, and the live value."""
    if live is None:
        return []
    mine = item_form.read()[0]
    differing = [
        (item_form.section, "", key) for key in live | mine if live.get(key) != mine.get(key)
    ]
    return [
        (places.label_of(place), places.value_at(place, live.get(place[2]))) for place in differing
    ]


async def _preview(visit: Visit, item_form: ItemForm) -> dict[str, Any]:
    """Of the faults, it has only those in fields that have been filled in."""
    section = item_form.section
    if section not in get_args(previews.Previewed):
        return {"preview": None}
    name = item_form.name(getattr(item_form.catalogue, section)) or _UNNAMED
    values, unread = item_form.read()
    found = await previews.of_item(visit.core, cast(previews.Previewed, section), name, values)
    notes = item_form.by_field([*found.faults, *found.cautions], name)
    notes |= {key: [message] for key, message in unread.items()}
    labels = {field.key: field.label for field in item_form.fields if not field.branches}
    labels |= {"repeat": phrase("On which days")}
    return {
        "preview": found,
        "notes": [
            (labels[key], message)
            for key, messages in notes.items()
            if key in labels and (item_form.typed.get(key) or not (found.faults or unread))
            for message in messages
        ],
    }


@action("/catalogue/{section:str}/preview", EDITORS, form, repeatable=True)
async def preview(visit: Visit) -> Html:
    item_form = _form_of(visit, (await editing.source_of(visit.core)).source)
    return visit.render("catalogue/_preview", **await _preview(visit, item_form))


@action("/catalogue/{section:str}/edit", EDITORS, form)
async def save(visit: Visit) -> Html:
    if "look" in visit.form:
        return await form(visit)
    section, based_on = section_of(visit), visit.typed("based_on", int)
    if "remove" in visit.form:
        return await _remove(visit, section, visit.query.get("name", ""), based_on)
    source = (await editing.source_of(visit.core, based_on)).source
    item_form, taken = _form_of(visit, source), editing.names_in(source, section)
    name, (values, unread) = item_form.name(taken), item_form.read()
    is_new = not visit.query.get("name")
    if not name:
        asked_for = {"keywords": "words", "channels": "words", "schedules": "channel"}
        unread[asked_for.get(section, "name")] = phrase("This is needed.")
    elif is_new and name in taken:
        unread["name"] = editing.name_taken(name)
    if unread:
        raise BadCatalogue([Fault((section, name, key), text) for key, text in unread.items()], "")
    put = partial(editing.put_item, visit.core, section, name, values, visit.who.role, based_on)
    plan = await put(dry_run=True, end_subscriptions=True)
    ask_about_change(visit, plan, () if "end_subscriptions" in visit.form else plan.consequences)
    await put(end_subscriptions=bool(plan.ended_subscriptions))
    if visit.query.get("then") == "setup":
        return go("/setup", SAVED)
    if is_new and section in ("keywords", "channels"):
        return go("/try", SAVED, shortcode=values["shortcode"], text=values["words"][0])
    return go(_path_of(section, name), SAVED)


async def _remove(visit: Visit, section: Section, name: str, based_on: int) -> Html:
    remove = partial(
        editing.put_item,
        *(visit.core, section, name, None, visit.who.role, based_on),
        end_subscriptions=True,
    )
    try:
        plan = await remove(dry_run=True)
    except BadCatalogue as bad:
        raise _still_in_use(bad, section, name) from None
    confirm(
        visit,
        _REMOVE[section](name),
        *(*plan.consequences, *brought_by(visit, plan)),
        phrase("You can get its settings back from the history."),
        button=phrase("Yes, remove it"),
        cancel=_path_of(section, name),
    )
    await remove()
    return go(f"/catalogue/{section}", REMOVED)


def _still_in_use(bad: BadCatalogue, section: Section, name: str) -> Refusal:
    users = [places.owner_of(f.place) for f in bad.faults if (section, name) in f.rests_on]
    if not users:
        return bad
    return Refusal(
        phrase(
            "It is still in use. First remove or change these: {users}.", users=listed(users[:20])
        )
    )


def _path_of(section: Section, name: str) -> str:
    if name and section in _WITH_A_PAGE:
        return f"/{section}/{quote(name, safe='')}"
    return f"/catalogue/{section}"
