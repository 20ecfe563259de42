"""The catalogue in force, held in memory in the forms that requests need."""

from datetime import datetime
from functools import cache, partial
from zoneinfo import ZoneInfo

from msgspec.structs import asdict

from billing.decision import Limits
from billing.ledger import Calendar
from billing.money import basis_points
from billing.vat import Rate, rate_table
from engine.catalogue.faults import BadCatalogue
from engine.catalogue.matching import Matcher, matchers
from engine.catalogue.model import Catalogue, Keyword, Shortcode
from engine.catalogue.numbering import Numbering
from engine.catalogue.past import Past, lineage_of
from engine.catalogue.reading import Reading
from engine.catalogue.rounds import UNTOUCHED, Rounds
from engine.catalogue.senders import OwnNumbers
from engine.gateways.kinds import KINDS
from subscriptions.consent import Offer
from subscriptions.machine import Terms


class Revision:
    def __init__(self, number: int, catalogue: Catalogue, past: Past | None = None) -> None:
        self.number = number
        self.catalogue: Catalogue = catalogue
        self.past = past or Past()
        self.applied_at: dict[int, datetime] = {}  # of it and of those just before, newest first
        self.earlier: dict[int, Revision] = {}  # those of them that a late text has needed
        self.lineage_of = cache(partial(lineage_of, self.past, catalogue))
        self.own_numbers = OwnNumbers(catalogue)
        self.numbering = cache(partial(Numbering, catalogue, own_numbers=self.own_numbers))
        answering: list[Keyword | Shortcode] = [*catalogue.keywords.values()]
        answering += catalogue.shortcodes.values()
        self.has_live_content = any(each.content_source.url for each in answering)
        self.rounds: dict[str, Rounds] = {}  # `records.keyword_events` keeps these two up to date
        self.last_keyword_event = 0
        self.matchers = matchers(catalogue)
        self._bare_matcher = Matcher(catalogue, {})
        self.limits = Limits(**asdict(catalogue.limits))
        additions = (Rate(each.since, basis_points(each.percent)) for each in catalogue.vat_rates)
        self.calendar = Calendar(
            ZoneInfo(catalogue.timezone), rate_table(catalogue.country, additions)
        )
        gateways = catalogue.gateways.items()
        self.callbacks = {
            name: of(each) for name, each in gateways if (of := KINDS[each.kind].callbacks)
        }

    def offer_of(self, name: str, terms: Terms) -> Offer:
        channel = self.catalogue.channels[name]
        return Offer(
            channel=name,
            shortcode=channel.shortcode,
            terms=terms,
            activation_seconds=channel.activation_seconds,
            needs_ok=channel.confirm,
            formerly=self.lineage_of(name),
        )

    def rounds_of(self, keyword: str) -> Rounds:
        return self.rounds.get(keyword, UNTOUCHED)

    def matcher_for(self, number: str) -> Matcher:
        """A text may also come to a channel's sender, or to a number that we do not know."""
        if matcher := self.matchers.get(number):
            return matcher
        channels = (self.catalogue.channels[n] for n in self.own_numbers.channels_sent_from(number))
        return next((self.matchers[each.shortcode] for each in channels), self._bare_matcher)


def stored(number: int, source: str, past: Past | None = None) -> Revision:
    """It passed the checks of its own day, which may have been milder than today's."""
    reading = Reading(source)
    if reading.faults:
        raise BadCatalogue(reading.faults, source)
    return Revision(number, reading.catalogue, past)


BEFORE_THE_FIRST = Revision(0, Catalogue(country="FI", timezone="Europe/Helsinki"))
