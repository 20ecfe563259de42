"""Which gateways a free message may go by, and in what order.

A message's route is stored with it, as those gateways' names between commas.
"""

from engine.catalogue.model import Catalogue
from engine.sms.content import Extras


def gateways_on(route: str) -> list[str]:
    return route.split(",")


def listed_for(catalogue: Catalogue, msisdn: str) -> tuple[str, ...]:
    listed = _by_prefix(catalogue).items()
    return next((names for prefix, names in listed if msisdn.startswith(prefix)), ())


def route_to(
    catalogue: Catalogue, msisdn: str, sender: str, text: str, extras: Extras | None = None
) -> str:
    """Empty if no route has the number, or none of its gateways can carry the message."""
    return _able(catalogue, listed_for(catalogue, msisdn), sender, text, extras)


def by_prefix(
    catalogue: Catalogue, sender: str, text: str, extras: Extras | None
) -> dict[str, str]:
    """The same for every prefix, the longest first."""
    listed = _by_prefix(catalogue).items()
    return {prefix: _able(catalogue, names, sender, text, extras) for prefix, names in listed}


def _by_prefix(catalogue: Catalogue) -> dict[str, tuple[str, ...]]:
    pairs = [
        (p, each.gateways) for each in catalogue.routes.values() for p in each.prefixes or [""]
    ]
    return dict(sorted(pairs, key=lambda pair: -len(pair[0])))


def _able(
    catalogue: Catalogue, names: tuple[str, ...], sender: str, text: str, extras: Extras | None
) -> str:
    return ",".join(n for n in names if not catalogue.gateways[n].fault_in(sender, text, extras))
