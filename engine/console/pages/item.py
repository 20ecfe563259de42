"""The form for one item of the catalogue."""

import re
from collections import defaultdict
from functools import partial
from typing import Any

from billing.money import basis_points, price_text
from engine.catalogue.faults import BadCatalogue, Fault, place_name
from engine.console.cautions import Unaccepted, ask_about_change
from engine.console.fields import Field, as_typed, fields_of, read_form
from engine.console.pages.services import EDITORS, section_of
from engine.console.visit import Html, Visit, action, go, page
from engine.errors import Conflict, NotFound, Refusal
from engine.services import editing
from engine.services.editing import Section
from engine.support import trial


def _fields(visit: Visit, gateway_kind: str = "") -> list[Field]:
    return fields_of(
        section_of(visit), visit.core.revision.catalogue, visit.field("kind") or gateway_kind
    )


@page("/catalogue/{section:str}/edit", EDITORS)
async def form(visit: Visit) -> Html:
    section, name = section_of(visit), visit.query.get("name", "")
    current = await editing.source_of(visit.core)
    values = editing.item(current.source, section, name) or {}
    if name and not values and not visit.form:
        raise NotFound(f'There is no "{name[:60]}" in {section}.')
    fields = _fields(visit, str(values.get("kind", visit.query.get("kind", ""))))
    typed = visit.form or {field.key: as_typed(field, values.get(field.key)) for field in fields}
    faults = _faults(visit, section, fields)
    # After a clash they see the other version, so that a second save is made knowingly.
    is_clash = isinstance(visit.error, Conflict) and not isinstance(visit.error, Unaccepted)
    return visit.render(
        "item",
        section=section,
        name=name,
        fields=fields,
        typed=typed,
        faults=faults,
        is_removal=_is_removal(visit),
        theirs=[
            (f.label, text)
            for f in fields
            if is_clash and (text := as_typed(f, values.get(f.key))) != typed.get(f.key, "")
        ],
        based_on=current.revision if is_clash or not visit.form else visit.field("based_on"),
        **_preview(visit, fields, typed),
    )


def _faults(visit: Visit, section: Section, fields: list[Field]) -> dict[str, list[str]]:
    """By the key of their field; under "" those that have none."""
    found: defaultdict[str, list[str]] = defaultdict(list)
    if not isinstance(visit.error, BadCatalogue):
        return {"": [str(visit.error)]} if visit.error else {}
    here, keys = (section, _name(visit)), {field.key for field in fields}
    for fault in visit.error.faults:
        message = fault.message
        if "tariffs:" in message:  # the file speaks in cents, and this form in euros
            message = re.sub(r"\d+", lambda cents: price_text(int(cents[0])), message)
        if fault.place[:2] == here and set(fault.place[2:3]) & keys:
            found[str(fault.place[2])].append(
                "This is needed." if "is missing. It" in message else message
            )
        else:
            found[""].append(
                message if fault.place == here else f"{place_name(fault.place)}: {message}"
            )
    return dict(found)


def _is_removal(visit: Visit) -> bool:
    return "remove" in visit.form or "accepted_removal" in visit.form


def _name(visit: Visit) -> str:
    first_word = re.sub(r"\W+", "-", visit.field("words").partition(",")[0].lower()).strip("-")
    return visit.query.get("name") or visit.field("name") or first_word


def _preview(visit: Visit, fields: list[Field], typed: dict[str, str]) -> dict[str, Any]:
    values, _ = read_form(fields, typed, {})
    cents, vat = values.get("price_cents", 0), values.get("vat_percent")
    own_rate = basis_points(vat) if isinstance(vat, int | float) and vat >= 0 else None
    samples = {
        "keyword": (values.get("words") or ["KEYWORD"])[0],
        "shortcode": values.get("shortcode") or _name(visit),
        "price": price_text(cents),
        "terms": price_text(cents),
        "spent": price_text(2000),
        "helpline": visit.core.revision.catalogue.helpline,
        "args": "Turku",
        "code": "SAMPLE",
        "option": "1",
    }
    texts = []
    for field in (each for each in fields if each.kind in ("sms", "texts") and each.key in values):
        template = values[field.key] if field.kind == "sms" else values[field.key][0]
        filled = re.sub(r"\{(\w+)\}", lambda found: samples.get(found[1], found[0]), template)
        texts.append((field.label, trial.as_sms(visit.core, filled)))
    return {"texts": texts, "price": trial.priced(visit.core, cents, own_rate) if cents else None}


@action("/catalogue/{section:str}/preview", EDITORS, form)
async def preview(visit: Visit) -> Html:
    return visit.render("_preview", **_preview(visit, _fields(visit), visit.form))


@action("/catalogue/{section:str}/edit", EDITORS, form)
async def save(visit: Visit) -> Html:
    section, name, based_on = section_of(visit), _name(visit), visit.typed("based_on", int)
    before = editing.item((await editing.source_of(visit.core, based_on)).source, section, name)
    if not name:
        raise Refusal(
            "Give it a name." if section not in ("keywords", "channels") else "Give it a word."
        )
    if before is not None and not visit.query.get("name"):
        raise Refusal(f'There is a "{name}" already. Give this one another name.')
    values, unread = read_form(_fields(visit), visit.form, before or {})
    if unread:
        raise BadCatalogue([Fault((section, name, key), text) for key, text in unread.items()], "")
    is_removal = _is_removal(visit)
    put = partial(
        editing.put_item,
        *(visit.core, section, name, None if is_removal else values, visit.who.role, based_on),
        end_subscriptions="end_subscriptions" in visit.form,
    )
    ask_about_change(visit, await put(dry_run=True))
    await put()
    if section in ("keywords", "channels") and not is_removal:
        return go("/try", "saved", shortcode=values["shortcode"], text=values["words"][0])
    return go(f"/catalogue/{section}", "removed" if is_removal else "saved")
