"""How one keyword or channel is doing."""

from engine.api.guard import ANY_ROLE
from engine.console import timings
from engine.console.visit import Html, Visit, page
from engine.outbound import queues
from engine.services import rounds
from engine.support import service_figures

_QUEUED_SHOWN = 3


@page("/keywords/{name:str}", ANY_ROLE)
async def keyword(visit: Visit) -> Html:
    figures = await service_figures.of_keyword(visit.core, visit.path["name"], visit.who.role)
    standing = await rounds.standing(visit.core, figures.name)
    return visit.render("keyword", figures=figures, standing=standing)


@page("/channels/{name:str}", ANY_ROLE)
async def channel(visit: Visit) -> Html:
    figures = await service_figures.of_channel(visit.core, visit.path["name"], visit.who.role)
    queued = {
        each.name: (await queues.listed(visit.core, each.name, None, _QUEUED_SHOWN)).items
        for each in figures.schedules
        if each.prepared_texts and visit.may("operator")
    }
    return visit.render(
        "channel",
        figures=figures,
        queued=queued,
        in_words=timings.in_words,
    )
