"""The audit log."""

from engine.api.guard import only
from engine.console import audit_words, filters
from engine.console.formats import said
from engine.console.visit import Html, Visit, page
from engine.errors import Refusal
from engine.records.paging import PAGE_SIZE, Page
from engine.staff import audit
from engine.support import subscriber_list


@page("/audit", only())
async def audit_log(visit: Visit) -> Html:
    core = visit.core
    try:
        who, what = filters.text(visit, "actor"), filters.text(visit, "action")
        wanted, sort = audit.Filters(who, what, filters.days(visit)), filters.text(visit, "sort")
        listed = await audit.lines(core, visit.cursor, PAGE_SIZE, wanted, sort)
    except Refusal as refusal:
        visit.error, listed = refusal, Page([], None)
    told = [audit_words.tell(line) for line in listed.items]
    people = [each.subscriber_id for each in told if each.subscriber_id]
    actors = [(each, said(audit_words.actor(each))) for each in await audit.every(core, "actor")]
    actions = [(each, said(audit_words.action(each))) for each in await audit.every(core, "action")]
    return visit.render(
        "audit",
        page=listed,
        told=told,
        numbers=await subscriber_list.numbers_of(core, people),
        actors=sorted(actors, key=lambda option: option[1].casefold()),
        actions=sorted(actions, key=lambda option: option[1].casefold()),
    )
