"""What must hold between a catalogue's values."""

import ipaddress
import re
from collections.abc import Iterator
from datetime import date

import phonenumbers
from msgspec.structs import asdict

from billing.vat import STANDARD_RATES
from engine.catalogue import templates
from engine.catalogue.faults import Fault, Place, place_name
from engine.catalogue.model import Catalogue, Service, Shortcode
from engine.catalogue.service_checks import (
    TOO_EXACT,
    known_zones,
    no_such,
    schedule_faults,
    service_faults,
    text_faults,
)
from engine.catalogue.words import keys_of, loose_keys
from engine.errors import Refusal, joined, phrase, reworded, suggestion
from engine.settings import Settings, secret_variable
from engine.sms.text import MAX_TEXT_LENGTH

_NAMES = {
    "gateways": (
        r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}",
        phrase("The name must be up to 40 letters (A–Z), digits, - and _."),
    ),
    "shortcodes": (
        r"(?!00)[0-9]{1,15}",
        phrase("The name must be the number itself: up to 15 digits, without + or 00."),
    ),
    "keywords": (r"\w[\w-]{0,59}", phrase("The name must be up to 60 letters, digits, - and _.")),
}
_NAMES |= {
    "channels": _NAMES["keywords"],
    "schedules": _NAMES["keywords"],
    "routes": _NAMES["keywords"],
    "webhooks": _NAMES["gateways"],
}
_SHORTCODE_REPLIES = [name for name in Shortcode.__struct_fields__ if name.endswith("_reply")]


def faults_in(catalogue: Catalogue, settings: Settings) -> Iterator[Fault]:
    yield from _region(catalogue)
    yield from _shares(catalogue)
    yield from _names(catalogue)
    yield from _gateways(catalogue, settings)
    yield from _routes(catalogue)
    yield from _reserved_words(catalogue)
    yield from _words(catalogue)
    for name, shortcode in catalogue.shortcodes.items():
        yield from _shortcode(catalogue, ("shortcodes", name), shortcode)
    for place, service in services(catalogue):
        yield from service_faults(catalogue, place, service)
    for name, schedule in catalogue.schedules.items():
        yield from schedule_faults(catalogue, ("schedules", name), schedule)
    yield from _destinations(catalogue, settings)
    yield from _carriage(catalogue)
    for place, _, text in texts(catalogue):
        if "{helpline}" in text.replace("{{", "") and not catalogue.helpline:
            message = phrase("It has {{helpline}}, and no helpline is set.")
            yield Fault(place, message, (("helpline",),))


def services(catalogue: Catalogue) -> Iterator[tuple[Place, Service]]:
    yield from ((("keywords", name), each) for name, each in catalogue.keywords.items())
    yield from ((("channels", name), each) for name, each in catalogue.channels.items())


def texts(catalogue: Catalogue) -> Iterator[tuple[Place, str, str]]:
    """Every text that may be sent: where it is, its shortcode, and its template."""
    for section in ("shortcodes", "keywords", "channels", "schedules"):
        for name, each in getattr(catalogue, section).items():
            owner = catalogue.channels.get(each.channel) if section == "schedules" else each
            number = getattr(owner, "shortcode", name)
            for key, value in asdict(each).items():
                if key in ("replies", "texts", "series"):
                    yield from (((section, name, key, at), number, t) for at, t in enumerate(value))
                elif key.endswith(("reply", "text", "welcome", "goodbye", "reminder")):
                    yield (section, name, key), number, value


def _region(catalogue: Catalogue) -> Iterator[Fault]:
    if catalogue.country not in phonenumbers.SUPPORTED_REGIONS:
        yield Fault(("country",), phrase('It must be a country\'s two-letter code, like "FI".'))
    elif catalogue.country not in STANDARD_RATES and not catalogue.vat_rates:
        known = ", ".join(STANDARD_RATES)
        message = reworded(
            f"VAT rates are built in for {known}. Add [[vat_rates]].",
            page=phrase(
                "VAT rates are built in only for {countries}. Give this country's rate too.",
                countries=known,
            ),
        )
        yield Fault(("country",), message, (("vat_rates",),))
    if catalogue.timezone not in known_zones():
        advice = suggestion(catalogue.timezone, known_zones())
        yield Fault(("timezone",), joined([phrase("There is no such time zone."), advice]))
    first_with_day: dict[date, int] = {}
    for index, rate in enumerate(catalogue.vat_rates):
        if first_with_day.setdefault(rate.since, index) != index:
            yield Fault(
                ("vat_rates", index, "since"), phrase("Another rate starts on the same day.")
            )
        if round(rate.percent, 2) != rate.percent:
            yield Fault(("vat_rates", index, "percent"), TOO_EXACT)


def _shares(catalogue: Catalogue) -> Iterator[Fault]:
    first_with_scope: dict[tuple[date, int | None, str | None], int] = {}
    for index, share in enumerate(catalogue.revenue_shares):
        place = ("revenue_shares", index)
        if (share.percent is None) == (share.payout_cents is None):
            basis = (*place, "percent"), (*place, "payout_cents")
            message = reworded(
                "Give exactly one of percent and payout_cents.",
                page=phrase("Give either a percentage or a fixed payout."),
            )
            yield Fault(place, message, basis)
        elif share.percent and round(share.percent, 2) != share.percent:
            yield Fault((*place, "percent"), TOO_EXACT)
        scope = share.since, share.price_cents, share.operator
        if first_with_scope.setdefault(scope, index) != index:
            yield Fault((*place, "since"), phrase("Another has the same day, tariff and operator."))


def _names(catalogue: Catalogue) -> Iterator[Fault]:
    for section, (pattern, message) in _NAMES.items():
        for name in getattr(catalogue, section):
            if not re.fullmatch(pattern, name):
                yield Fault((section, name), message)


def _gateways(catalogue: Catalogue, settings: Settings) -> Iterator[Fault]:
    variables: dict[str, str] = {}
    for name, gateway in catalogue.gateways.items():
        place = ("gateways", name)
        yield from (Fault((*place, key), message) for key, message in gateway.faults())
        for network in gateway.allow_from:
            try:
                ipaddress.ip_network(network)
            except ValueError as error:
                page = phrase(
                    '"{given}" is not an address or a network, like 192.0.2.0/28.', given=network
                )
                yield Fault((*place, "allow_from"), reworded(f"{error}.", page=page))
        if (twin := variables.setdefault(secret_variable(name, "TOKEN"), name)) != name:
            clash = phrase('Its secrets would have the same names as those of "{name}".', name=twin)
            yield Fault(place, clash)
        try:
            gateway.check_secrets(name, settings)
        except Refusal as refusal:
            yield Fault(place, refusal.args[0])


def _routes(catalogue: Catalogue) -> Iterator[Fault]:
    owners: dict[str, str] = {}
    for name, route in catalogue.routes.items():
        for prefix in route.prefixes or [""]:
            if (twin := owners.setdefault(prefix, name)) != name:
                yield Fault(("routes", name, "prefixes"), _taken_by(twin, prefix))
        place = ("routes", name, "gateways")
        for each in route.gateways:
            if each not in catalogue.gateways:
                yield no_such(place, "gateways", each, catalogue.gateways)
            elif catalogue.gateways[each].free_service is None:
                message = reworded(
                    f'"{each}" needs a free_client_id: routes carry free messages.',
                    page=phrase(
                        'Routes carry free messages, and the gateway "{name}" has no service for '
                        "those. Add one in the gateway's settings.",
                        name=each,
                    ),
                )
                yield Fault(place, message)
        if len(set(route.gateways)) < len(route.gateways):
            yield Fault(place, phrase("A gateway is listed twice."))


def _taken_by(route: str, prefix: str) -> str:
    if prefix:
        return phrase(
            'The route "{name}" has the prefix {prefix} already.', name=route, prefix=prefix
        )
    return phrase('The route "{name}" has the numbers that no prefix has already.', name=route)


def _carriage(catalogue: Catalogue) -> Iterator[Fault]:
    """A text that neither its own gateway nor any route could ever send."""
    routed = [name for route in catalogue.routes.values() for name in route.gateways]
    for place, number, text in texts(catalogue):
        shortcode = catalogue.shortcodes.get(number)
        if text and shortcode and shortcode.gateway in catalogue.gateways:
            fixed = catalogue.outgoing(re.sub(r"\{\w+\}", "", text[:MAX_TEXT_LENGTH]))
            ways = filter(None, map(catalogue.gateways.get, (shortcode.gateway, *routed)))
            if all(faults := [each.fault_in_content(fixed, None) for each in ways]):
                cannot = phrase('The gateway "{name}" cannot send it.', name=shortcode.gateway)
                yield Fault(place, joined([cannot, faults[0]]))


def _reserved_words(catalogue: Catalogue) -> Iterator[Fault]:
    for word in catalogue.stop_words:
        if not keys_of(word):
            yield Fault(("stop_words",), _empty_word(word))
    for word in catalogue.help_words:
        if len(keys_of(word)) != 1:
            yield Fault(("help_words",), phrase('"{word}" must be one word.', word=word))
    stop_words = set(map(keys_of, catalogue.stop_words))
    if ("stop",) not in stop_words:
        yield Fault(("stop_words",), phrase("STOP must stay in the list."))
    for word in catalogue.help_words:
        if keys_of(word) in stop_words:
            yield Fault(("help_words",), phrase('"{word}" is also a stop word.', word=word))


def _empty_word(word: str) -> str:
    return phrase('"{word}" has nothing in it but space or punctuation.', word=word)


def _words(catalogue: Catalogue) -> Iterator[Fault]:
    stop_words = [f" {' '.join(keys_of(word))} " for word in catalogue.stop_words]
    reserved = {key for word in catalogue.help_words for key in keys_of(word)} | {"ok"}
    owners: dict[tuple[str, tuple[str, ...]], Place] = {}
    for owner, service in services(catalogue):
        place = (*owner, "words")
        for word in service.words:
            keys = keys_of(word)
            readings = f" {' '.join(keys)} / {' '.join(loose_keys(keys))} "
            if not keys:
                yield Fault(place, _empty_word(word))
            elif any(each in readings for each in stop_words) or reserved & {keys[0], keys[-1]}:
                message = phrase(
                    '"{word}" is reserved: it has a stop word, a help word or OK.', word=word
                )
                yield Fault(place, message)
            elif (service.shortcode, keys) in owners:
                first, number = owners[service.shortcode, keys], service.shortcode
                message = reworded(
                    f'"{word}" is used twice on {number}: {place_name(first)} has it already.',
                    page=phrase(
                        '"{word}" is used twice on {number}: by "{first}" and by "{second}".',
                        word=word,
                        number=number,
                        first=first[1],
                        second=owner[1],
                    ),
                )
                yield Fault(place, message, ((*owner, "shortcode"),), also_at=(*first, "words"))
            else:
                owners[service.shortcode, keys] = owner


def _shortcode(catalogue: Catalogue, place: Place, shortcode: Shortcode) -> Iterator[Fault]:
    gateway = catalogue.gateways.get(shortcode.gateway)
    if gateway is None:
        yield no_such((*place, "gateway"), "gateways", shortcode.gateway, catalogue.gateways)
    elif shortcode.billing != "free" and not gateway.traits.can_charge:
        message = reworded(
            f'The gateway "{shortcode.gateway}" cannot charge a handset, so it must be "free".',
            page=phrase(
                'The gateway "{name}" cannot charge a phone, so the shortcode must be free.',
                name=shortcode.gateway,
            ),
        )
        yield Fault((*place, "billing"), message)
    elif not gateway.traits.replies_in_answer and (fault := gateway.fault_in_sender(str(place[1]))):
        yield Fault((*place, "gateway"), joined([phrase("Replies could not be sent."), fault]))
    billing = ((*place, "billing"),)
    if (shortcode.billing == "mo") != (shortcode.price_cents > 0):
        message = reworded(
            "An MO-billed shortcode has a price of its own, and no other kind has.",
            page=phrase("A shortcode has a price if, and only if, every text to it is charged."),
        )
        yield Fault((*place, "price_cents"), message, billing)
    if shortcode.billing != "mt" and shortcode.tariffs_cents:
        message = reworded(
            "Only an MT-billed shortcode has tariffs.",
            page=phrase("Only a shortcode whose replies are charged has tariffs."),
        )
        yield Fault((*place, "tariffs_cents"), message, billing)
    if shortcode.billing != "mt" and shortcode.confirm_above_cents is not None:
        message = reworded(
            "Only on an MT-billed shortcode can a purchase wait for an OK.",
            page=phrase("A purchase can wait for an OK only where the reply is charged."),
        )
        yield Fault((*place, "confirm_above_cents"), message, billing)
    for key in _SHORTCODE_REPLIES:
        yield from text_faults((*place, key), getattr(shortcode, key), templates.OF_SHORTCODE)


def _destinations(catalogue: Catalogue, settings: Settings) -> Iterator[Fault]:
    for section, key in (
        ("keywords", "content_url"),
        ("keywords", "report_url"),
        ("shortcodes", "unknown_url"),
        ("schedules", "content_url"),
        ("webhooks", "url"),
    ):
        for name, each in getattr(catalogue, section).items():
            try:
                if (url := getattr(each, key)) is not None:
                    settings.check_outbound(url)
                    settings.signing_keys(name if section == "webhooks" else None)
            except Refusal as refusal:
                yield Fault((section, name, key), refusal.args[0])
