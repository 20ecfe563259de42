"""A vote's or a competition's rounds: opening, closing, results, the studio's screen and draws."""

from urllib.parse import quote

from msgspec import ValidationError, convert

from engine.api.guard import ANY_ROLE, only
from engine.console.news import news
from engine.console.pages import service
from engine.console.visit import Html, Visit, action, confirm, go, page
from engine.errors import NotFound, Refusal, counted, phrase
from engine.services import draws, results, rounds
from engine.staff.access import Role

EDITORS = only(Role.OPERATOR)
_NEWS = {
    "open": news(phrase("The keyword is open.")),
    "close": news(phrase("The keyword is closed. Texts that were sent in time still count.")),
    "new-round": news(phrase("A new round has begun.")),
}
_FROZEN = news(phrase("The round is frozen."))
_DRAWN = news(phrase("The winners are drawn."))


def _keyword_page(visit: Visit) -> str:
    return f"/keywords/{quote(visit.path['name'], '')}"


async def _results(visit: Visit) -> results.Results:
    asked = visit.query.get("round", "")
    if asked and not (asked.isdecimal() and len(asked) < 10):
        raise NotFound(phrase("There is no such thing."))
    return await results.of_round(
        visit.core,
        visit.path["name"],
        int(asked) if asked else None,
        billed_only=visit.query.get("count") == "billed",
    )


@page("/keywords/{name:str}/results", ANY_ROLE)
async def of_round(visit: Visit) -> Html:
    found = await _results(visit)
    if visit.is_htmx:
        return visit.render("_live_results", results=found)
    return visit.render(
        "results",
        results=found,
        standing=await rounds.standing(visit.core, found.keyword),
        draws=await draws.of_round(visit.core, found.keyword, found.round.number),
        list_path=f"/console{_keyword_page(visit)}/results",
    )


@page("/keywords/{name:str}/screen", ANY_ROLE)
async def screen(visit: Visit) -> Html:
    template = "_screen_results" if visit.is_htmx else "screen"
    return visit.render(template, results=await _results(visit))


@action("/keywords/{name:str}/switch", EDITORS, service.keyword)
async def switch(visit: Visit) -> Html:
    wanted, back = visit.typed("do", rounds.Action), _keyword_page(visit)
    back += "/results" if visit.field("from") == "results" else ""
    if wanted == "new-round":
        confirm(
            visit,
            phrase("Begin a new round?"),
            phrase("The count starts from nothing, and so does everyone's cap."),
            phrase("The earlier rounds and their results are kept."),
            button=phrase("Begin a new round"),
            cancel=back,
        )
    await rounds.act(visit.core, visit.path["name"], wanted)
    return go(back, _NEWS[wanted])


@action("/keywords/{name:str}/freeze", EDITORS, of_round)
async def freeze(visit: Visit) -> Html:
    name, number = visit.path["name"], visit.typed("round", int)
    waiting = (await results.of_round(visit.core, name, number, billed_only=True)).awaiting_report
    consequences = [
        phrase("Its results never change again. This cannot be undone."),
        phrase("It takes no more texts, not even those that were sent in time and are delayed."),
    ]
    if waiting:
        consequences.append(
            counted(
                "{count} vote still waits for its delivery report, and will not count as billed.",
                "{count} votes still wait for delivery reports, and will not count as billed.",
                waiting,
            )
        )
    confirm(
        visit,
        phrase("Freeze round {number}?", number=number),
        *consequences,
        button=phrase("Freeze the round"),
        cancel=f"{_keyword_page(visit)}/results?round={number}",
    )
    await rounds.freeze(visit.core, name, number)
    return go(f"{_keyword_page(visit)}/results", _FROZEN, round=number)


@action("/keywords/{name:str}/draw", EDITORS, of_round)
async def draw(visit: Visit) -> Html:
    number = visit.typed("round", int)
    given = {
        "winners": visit.field("winners"),
        "entry_per": visit.field("entry_per"),
        "billed_only": "billed_only" in visit.form,
        "seed": visit.field("seed") or None,
        "right_answers": visit.fields("right_answers"),
    }
    try:
        order = convert(given, draws.NewDraw, strict=False)
    except ValidationError:
        raise Refusal(
            phrase(
                "Give 1 to {most} winners. A seed may have up to 100 letters (A–Z), digits, "
                "spaces, full stops and hyphens.",
                most=draws.MOST_WINNERS,
            )
        ) from None
    await draws.draw(visit.core, visit.path["name"], number, order)
    return go(f"{_keyword_page(visit)}/results", _DRAWN, round=number)
