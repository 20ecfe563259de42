"""The catalogue's lists, and what can be done from them."""

from typing import Any, cast, get_args

from engine.api.guard import only
from engine.console import filters, timings
from engine.console.news import news
from engine.console.visit import Html, StoredId, Visit, action, go, page
from engine.errors import Forbidden, NotFound, phrase
from engine.outbound import schedules
from engine.partners import webhooks
from engine.partners.caller import signing_secret
from engine.services.editing import Section
from engine.staff.access import Role
from engine.support import service_list

EDITORS = only(Role.OPERATOR)
_REPLAYED = news(phrase("They are being sent again."))


def section_of(visit: Visit) -> Section:
    section = visit.path["section"]
    if section not in get_args(Section):
        raise NotFound(phrase("There is no such page."))
    if section in ("gateways", "routes", "webhooks") and not visit.may():
        raise Forbidden(phrase("Only an admin may see gateways, routes and webhooks."))
    if section == "gateways":  # they have pages of their own
        raise NotFound(phrase("There is no such page."))
    return cast(Section, section)


@page("/catalogue/{section:str}", EDITORS)
async def listing(visit: Visit) -> Html:
    core, section, details = visit.core, section_of(visit), dict[str, Any]()
    await core.refresh()
    if section == "schedules":
        details = {each.name: each for each in await schedules.overview(core)}
    elif section == "webhooks":
        for name in core.revision.catalogue.webhooks:
            deliveries = await webhooks.deliveries(core, name, None, 10)
            details[name] = signing_secret(core, name), deliveries
    return visit.render(
        f"catalogue/{section}",
        section=section,
        names=_names(visit, section, details),
        details=details,
        in_words=timings.in_words,
    )


def _names(visit: Visit, section: Section, details: dict[str, Any]) -> list[str]:
    """Services and schedules can be filtered and sorted. The rest are in the file's order."""
    catalogue = visit.core.revision.catalogue
    find, sort = filters.text(visit, "find"), filters.text(visit, "sort")
    if section == "schedules":
        channel = filters.text(visit, "channel")
        return [it.name for it in service_list.schedules(details.values(), find, channel, sort)]
    if section == "keywords" or section == "channels":
        shortcode = filters.text(visit, "shortcode")
        return [it.name for it in service_list.services(catalogue, section, find, shortcode, sort)]
    return list(getattr(catalogue, section))


@action("/catalogue/{section:str}/replay", only(), listing)
async def replay(visit: Visit) -> Html:
    which = webhooks.Replay(visit.typed("id", StoredId) if visit.field("id") else None)
    await webhooks.replay(visit.core, visit.field("webhook"), which)
    return go("/catalogue/webhooks", _REPLAYED)
