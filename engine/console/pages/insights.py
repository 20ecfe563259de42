"""What a channel's subscriptions have come to."""

from engine.api.guard import only
from engine.console.visit import Html, Visit, page
from engine.finance import insights
from engine.staff.access import Role


@page("/channels/{name:str}/insights", only(Role.OPERATOR, Role.FINANCE))
async def of_channel(visit: Visit) -> Html:
    name = visit.path["name"]
    return visit.render("insights", name=name, found=await insights.of_channel(visit.core, name))
