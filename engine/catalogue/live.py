"""The catalogue in force, held in memory in the forms that requests need."""

from zoneinfo import ZoneInfo

from msgspec.structs import asdict

from billing.decision import Limits
from billing.ledger import Calendar
from billing.money import basis_points
from billing.vat import Rate, rate_table
from engine.catalogue.faults import BadCatalogue
from engine.catalogue.matching import matchers
from engine.catalogue.model import Catalogue
from engine.catalogue.reading import Reading
from engine.gateways.kinds import KINDS


class Revision:
    def __init__(self, number: int, catalogue: Catalogue) -> None:
        self.number = number
        self.catalogue = catalogue
        self.matchers = matchers(catalogue)
        self.limits = Limits(**asdict(catalogue.limits))
        additions = (Rate(each.since, basis_points(each.percent)) for each in catalogue.vat_rates)
        self.calendar = Calendar(
            ZoneInfo(catalogue.timezone), rate_table(catalogue.country, additions)
        )
        gateways = catalogue.gateways.items()
        self.callbacks = {
            name: of(each) for name, each in gateways if (of := KINDS[each.kind].callbacks)
        }


def stored(number: int, source: str) -> Revision:
    """It passed the checks of its own day, which may have been milder than today's."""
    reading = Reading(source)
    if reading.faults:
        raise BadCatalogue(reading.faults, source)
    return Revision(number, reading.catalogue)


BEFORE_THE_FIRST = Revision(0, Catalogue(country="FI", timezone="Europe/Helsinki"))
