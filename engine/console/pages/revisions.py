"""The catalogue's history, and rolling back."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from msgspec import Struct
from msgspec.structs import fields

from engine.catalogue.difference import Difference
from engine.catalogue.faults import BadCatalogue
from engine.console import places
from engine.console.cautions import ask_about_change
from engine.console.fields import MODELS
from engine.console.news import news
from engine.console.pages.services import EDITORS
from engine.console.visit import Html, Visit, action, go, page
from engine.errors import phrase
from engine.records.paging import PAGE_SIZE
from engine.services import editing

_ROLLED_BACK = news(phrase("Rolled back, and live."))
_MOST_SHOWN = 300


class _Line(Struct, frozen=True):
    label: str
    before: str | None  # None in an item that is added
    after: str


class _Changed(Struct):
    """One item, or the settings."""

    kind: str = "changed"
    lines: list[_Line] = []


@page("/revisions", EDITORS)
async def revisions(visit: Visit) -> Html:
    listed = await editing.history(visit.core, visit.cursor, PAGE_SIZE)
    return visit.render("revisions", page=listed, owner_of=places.owner_of)


@page("/revisions/{id:int}", EDITORS)
async def revision(visit: Visit) -> Html:
    change = await editing.change_in(visit.core, visit.id())
    [listed] = (await editing.history(visit.core, visit.id() + 1, 1)).items
    faults = visit.error.faults if isinstance(visit.error, BadCatalogue) else []
    return visit.render(
        "revision",
        revision=listed,
        changed=_by_item(change.changed),
        undone=_by_item(change.undone),
        left_out={
            key: max(len(getattr(change, key)) - _MOST_SHOWN, 0) for key in ("changed", "undone")
        },
        faults=[places.at_its_place(each) for each in faults[:_MOST_SHOWN]],
    )


def _by_item(differences: Sequence[Difference]) -> dict[str, _Changed]:
    found: defaultdict[str, _Changed] = defaultdict(_Changed)
    for each in differences[:_MOST_SHOWN]:
        item, label = found[places.owner_of(each.place)], places.label_of(each.place)
        if label:
            before, after = (places.value_at(each.place, v) for v in (each.before, each.after))
            item.lines.append(_Line(label, before, after))
        else:
            item.kind, item.lines = each.kind, _own_keys(each)
    return dict(found)


def _own_keys(item: Difference) -> list[_Line]:
    """Of an item that is added, those that are not at their defaults."""
    model = MODELS.get(str(item.place[0]))
    if not (model and item.after):
        return []
    defaults = {key.name: key.default for key in fields(model)}
    return [
        _Line(places.label_of(place), None, places.value_at(place, value))
        for key, value in item.after.items()
        if value != defaults[key] and (place := (*item.place, key))
    ]


@action("/revisions/{id:int}", EDITORS, revision)
async def roll_back(visit: Visit) -> Html:
    based_on = visit.typed("based_on", int)
    go_back = partial(editing.roll_back, visit.core, visit.id(), visit.who.role, based_on)
    plan = await go_back(dry_run=True, end_subscriptions=True)
    at_once = phrase(
        "Everything goes back at once to how it was in revision {revision}. "
        "That makes a new revision, so the present one stays in the history.",
        revision=visit.id(),
    )
    ask_about_change(visit, plan, [at_once, *plan.consequences])
    await go_back(end_subscriptions=bool(plan.ended_subscriptions))
    return go("/revisions", _ROLLED_BACK)
