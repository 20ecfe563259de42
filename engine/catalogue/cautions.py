"""What is allowed in a catalogue, but is probably not what was meant."""

from collections.abc import Iterator

from engine.catalogue.checks import services, texts
from engine.catalogue.faults import Fault
from engine.catalogue.model import Catalogue
from engine.settings import SHORTEST_SAFE_TOKEN, Settings
from engine.sms.parts import length_warning


def cautions_in(catalogue: Catalogue, settings: Settings) -> Iterator[Fault]:
    accounts: dict[tuple[str, str], str] = {}
    for name, gateway in catalogue.gateways.items():
        if (twin := accounts.setdefault((gateway.url, gateway.login), name)) != name:
            message = f'"{twin}" is the same account. Each keeps its limits and reports by itself.'
            yield Fault(("gateways", name), message)
        tokens = settings.tokens(name) if gateway.traits.has_callbacks else ()
        if any(len(token) < SHORTEST_SAFE_TOKEN for token in tokens):
            message = f"A callback token under {SHORTEST_SAFE_TOKEN} characters can be guessed."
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
    for place, _, text in texts(catalogue):
        if warning := length_warning(catalogue.outgoing(text)):
            yield Fault(place, warning)
