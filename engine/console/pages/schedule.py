"""One schedule, and the texts in its queue."""

from contextlib import suppress
from urllib.parse import quote

from engine.api.guard import only
from engine.catalogue.costs import cost_of
from engine.console import timings
from engine.console.cautions import ask_first
from engine.console.fields import paragraphs
from engine.console.news import REMOVED, news
from engine.console.visit import Html, StoredId, Visit, action, confirm, go, page
from engine.errors import Conflict, NotFound, named, phrase
from engine.outbound import queues, schedules
from engine.records.paging import PAGE_SIZE
from engine.staff.access import Role
from engine.support import trial

_EDITORS = only(Role.OPERATOR)
_QUEUED = news(phrase("Added to the queue."))
_EDITED = news(phrase("The text is saved."))
_MOVED = news(phrase("The text is moved."))
_MOST_PREVIEWED = 5


def _name(visit: Visit) -> str:
    return str(visit.path.get("name") or visit.field("schedule"))


def _path(visit: Visit) -> str:
    return f"/schedules/{quote(_name(visit), safe='')}"


def _back_to_queue(visit: Visit, news: str) -> Html:
    answer = go(_path(visit), news, cursor=visit.cursor)
    answer.headers["Location"] += "#queue"
    return answer


@page("/schedules/{name:str}", _EDITORS)
async def schedule(visit: Visit) -> Html:
    core, name, passed = visit.core, _name(visit), visit.cursor or 0
    # With one more at each end, so that the first and the last on the page can be moved past them.
    around = await queues.listed(core, name, max(passed - 1, 0), PAGE_SIZE + 2)
    catalogue, today = core.revision.catalogue, core.revision.calendar.day(core.clock.now())
    channel = named("schedule", name, catalogue.schedules).channel
    overviews = {each.name: each for each in await schedules.overview(core, channel)}
    return visit.render(
        "schedule",
        overview=named("schedule", name, overviews),
        in_words=timings.in_words,
        cost=cost_of(catalogue, channel, today),
        around=around.items,
        passed=passed,
        **_preview(visit, paragraphs(visit.field("texts"))),
    )


def _preview(visit: Visit, typed: list[str]) -> dict[str, object]:
    catalogue, name = visit.core.revision.catalogue, _name(visit)
    filled = [queues.as_sent(catalogue, name, text) for text in typed[:_MOST_PREVIEWED] if text]
    texts = [
        (
            phrase("Text {number}", number=number) if filled[1:] else "",
            trial.as_sms(visit.core, text),
        )
        for number, text in enumerate(filled, 1)
    ]
    return {"texts": texts, "price": None}


@action("/schedules/{name:str}/preview", _EDITORS, schedule, repeatable=True)
async def preview(visit: Visit) -> Html:
    typed = paragraphs(visit.field("texts")) or [visit.field("text")]
    return visit.render("_preview", **_preview(visit, typed))


@action("/catalogue/{section:str}/texts", _EDITORS, schedule)
async def add_texts(visit: Visit) -> Html:
    name, texts = _name(visit), paragraphs(visit.field("texts"))
    ask_first(visit, await queues.cautions_about_adding(visit.core, name, texts))
    await schedules.add_texts(visit.core, name, texts)
    return go(_path(visit), _QUEUED)


@page("/schedules/{name:str}/texts/{id:int}", _EDITORS)
async def queued_text(visit: Visit) -> Html:
    """If the text has gone while it was being edited, what was typed is still shown."""
    stored = None
    with suppress(*[NotFound] if visit.form else []):
        stored = await queues.text_of(visit.core, _name(visit), visit.id())
    is_clash = isinstance(visit.error, Conflict) and not visit.cautions
    return visit.render(
        "queued_text",
        name=_name(visit),
        stored=stored,
        is_clash=is_clash,
        was=stored if is_clash else visit.form.get("was", stored),
        **_preview(visit, [visit.form.get("text", stored or "")]),
    )


@action("/schedules/{name:str}/texts/{id:int}", _EDITORS, queued_text)
async def edit_text(visit: Visit) -> Html:
    name, text = _name(visit), visit.field("text")
    warning = queues.warning_about(visit.core.revision.catalogue, name, text)
    ask_first(visit, [warning] if warning else [])
    await queues.edit(visit.core, name, visit.id(), queues.Edit(text, visit.form.get("was")))
    return _back_to_queue(visit, _EDITED)


@action("/schedules/{name:str}/texts/{id:int}/move", _EDITORS, schedule)
async def move_text(visit: Visit) -> Html:
    before, after = (
        visit.typed(k, StoredId) if k in visit.form else None for k in ("before", "after")
    )
    to = visit.typed("to", queues.End) if "to" in visit.form else None
    await queues.move(visit.core, _name(visit), visit.id(), queues.Move(to, before, after))
    return _back_to_queue(visit, _MOVED)


@action("/schedules/{name:str}/texts/{id:int}/remove", _EDITORS, schedule)
async def remove_text(visit: Visit) -> Html:
    text = await queues.text_of(visit.core, _name(visit), visit.id())
    confirm(
        visit,
        phrase("Remove this text from the queue?"),
        phrase("“{text}” will not be sent, and cannot be brought back.", text=text),
        phrase("Each text after it goes one slot earlier."),
        button=phrase("Yes, remove it"),
        cancel=_path(visit),
    )
    await queues.remove(visit.core, _name(visit), visit.id())
    return _back_to_queue(visit, REMOVED)
