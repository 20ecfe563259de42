"""One charge, with all that explains it."""

from engine.api.guard import ANY_ROLE
from engine.console.pages.corrections import FINANCE, correct_charge
from engine.console.visit import Html, Visit, action, go, page
from engine.support import charges


@page("/charges/{id:int}", ANY_ROLE)
async def one(visit: Visit) -> Html:
    return visit.render("charge", charge=await charges.one(visit.core, visit.id()))


@action("/charges/{id:int}", FINANCE, one)
async def correct(visit: Visit) -> Html:
    return go(f"/charges/{visit.id()}", await correct_charge(visit, visit.id()))
