"""What is allowed in a catalogue, but is probably not what was meant."""

from collections.abc import Iterator

from engine.catalogue.checks import services
from engine.catalogue.faults import Fault
from engine.catalogue.model import Catalogue
from engine.settings import Settings

_GUESSABLE_BELOW = 16


def cautions_in(catalogue: Catalogue, settings: Settings) -> Iterator[Fault]:
    for name in catalogue.gateways:
        if any(len(token) < _GUESSABLE_BELOW for token in settings.secrets(name).tokens):
            message = f"A callback token under {_GUESSABLE_BELOW} characters can be guessed."
            yield Fault(("gateways", name), message)
    ceiling = min(catalogue.limits.per_charge_cents, catalogue.limits.per_month_cents)
    for place, service in services(catalogue):
        if service.price_cents > ceiling:
            yield Fault((*place, "price_cents"), "It is above the limits, so nobody can buy it.")
        charset = getattr(catalogue.gateways[catalogue.gateway_of(service)], "charset", "utf-8")
        for word in service.words:
            if word.encode(charset, "ignore").decode(charset) != word:
                message = f'The gateway sends {charset}, in which "{word}" cannot be written.'
                yield Fault((*place, "words"), message)
