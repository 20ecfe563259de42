"""What is allowed in a catalogue, but is probably not what was meant."""

from collections.abc import Iterator

from msgspec.structs import asdict

from engine.catalogue.checks import services
from engine.catalogue.faults import Fault, Place
from engine.catalogue.model import Catalogue
from engine.settings import Settings
from engine.sms.parts import length_warning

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
    for name, schedule in catalogue.schedules.items():
        channel = catalogue.channels[schedule.channel]
        caps = channel.max_per_day, channel.max_per_week, channel.max_per_month
        if channel.price_cents and not any(caps):
            message = (
                "Its channel has no max_per_day, _week or _month, so no frequency is agreed to."
            )
            yield Fault(("schedules", name), message)
    for place, text in _texts(catalogue):
        if warning := length_warning(catalogue.outgoing(text)):
            yield Fault(place, warning)


def _texts(catalogue: Catalogue) -> Iterator[tuple[Place, str]]:
    for section in ("shortcodes", "keywords", "channels", "schedules"):
        for name, each in getattr(catalogue, section).items():
            for key, value in asdict(each).items():
                if key in ("replies", "texts"):
                    yield from (((section, name, key, at), text) for at, text in enumerate(value))
                elif key.endswith(("reply", "text", "welcome", "goodbye", "reminder")):
                    yield (section, name, key), value
