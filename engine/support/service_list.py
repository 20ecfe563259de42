"""The lists of keywords, channels and schedules, with their filters and orders."""

from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Literal

from msgspec import Struct

from engine.catalogue.model import Catalogue
from engine.outbound.schedules import Overview
from engine.records.paging import in_order

_SERVICE_SORTS = {
    "name": attrgetter("name"),
    "shortcode": attrgetter("shortcode"),
    "price": attrgetter("price_cents"),
}
_SCHEDULE_SORTS: dict[str, Callable[[Overview], object]] = {
    "name": attrgetter("name"),
    "channel": attrgetter("channel"),
    "next": lambda schedule: min(schedule.coming, default=None),
}


class ListedService(Struct, frozen=True):
    name: str
    words: tuple[str, ...]
    shortcode: str
    price_cents: int  # its own, or else its shortcode's


def services(
    catalogue: Catalogue,
    section: Literal["keywords", "channels"],
    find: str | None,
    shortcode: str | None,
    sort: str | None,
) -> list[ListedService]:
    """Without `sort`, they are in the catalogue's order."""
    found = [
        ListedService(
            name,
            each.words,
            each.shortcode,
            each.price_cents or catalogue.shortcodes[each.shortcode].price_cents,
        )
        for name, each in getattr(catalogue, section).items()
        if _has(find, name, *each.words) and (not shortcode or shortcode == each.shortcode)
    ]
    return in_order(found, sort, _SERVICE_SORTS)


def schedules(
    every: Iterable[Overview], find: str | None, channel: str | None, sort: str | None
) -> list[Overview]:
    found = [it for it in every if _has(find, it.name) and (not channel or channel == it.channel)]
    return in_order(found, sort, _SCHEDULE_SORTS)


def _has(part: str | None, *names: str) -> bool:
    return any((part or "").casefold() in name.casefold() for name in names)
