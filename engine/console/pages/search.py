"""What the search box finds."""

from contextlib import suppress
from urllib.parse import quote

from engine.api.guard import ANY_ROLE
from engine.console.visit import Html, Visit, go, page
from engine.errors import Refusal
from engine.sms.numbers import parse_msisdn
from engine.support import search

_PATHS: dict[search.Kind, str] = {
    "subscriber": "/subscribers/{}",
    "message": "/messages/{}",
    "charge": "/charges/{}",
    "push": "/pushes/{}",
    "statement": "/finance/statements/{}",
    "keyword": "/keywords/{}",
    "channel": "/channels/{}",
    "schedule": "/schedules/{}",
    "shortcode": "/catalogue/shortcodes/edit?name={}",
    "gateway": "/catalogue/gateways/edit?name={}",
}


@page("/search", ANY_ROLE)
async def results(visit: Visit) -> Html:
    text = visit.query.get("q", "").strip()
    hits = await search.search(visit.core, text, visit.who.role)
    paths = [_PATHS[hit.kind].format(quote(hit.id, "")) for hit in hits]
    if len(hits) == 1:
        return go(paths[0])
    is_number = False
    with suppress(Refusal):
        is_number = bool(parse_msisdn(text, visit.core.revision.catalogue.country))
    return visit.render(
        "search",
        text=text,
        hits=list(zip(hits, paths, strict=True)),
        is_cut=len(hits) == search.MOST_HITS,
        is_number=is_number,
    )
