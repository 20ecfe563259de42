"""What is allowed in a catalogue, but is probably not what was meant.

A catalogue that once applied must always apply, so every check that is added goes here.
"""

from collections.abc import Iterator
from math import ceil

from billing.money import basis_points, price_text
from engine.catalogue.checks import services, texts
from engine.catalogue.faults import Fault, Place
from engine.catalogue.model import Catalogue, Channel
from engine.catalogue.stated_prices import (
    misstated,
    misstated_in_content,
    misstated_in_list,
    push_warning,
    wrong_price,
)
from engine.catalogue.ways_out import shows_a_stop_word
from engine.errors import Cents, counted, joined, phrase, reworded
from engine.settings import SHORTEST_SAFE_TOKEN, Settings
from engine.sms.parts import length_warning
from subscriptions.schedule import most_slots_a_day
from subscriptions.terms import most_messages_a_month


def cautions_in(catalogue: Catalogue, settings: Settings) -> Iterator[Fault]:
    yield from _gateways(catalogue, settings)
    yield from _services(catalogue)
    for name, channel in catalogue.channels.items():
        yield from _consent(catalogue, ("channels", name), channel)
        yield from _greetings(catalogue, ("channels", name), channel)
        yield from _series(("channels", name), channel)
    yield from _content(catalogue)
    yield from _client_ids(catalogue)
    yield from _schedules(catalogue)
    yield from _help_replies(catalogue)
    yield from _accounts(catalogue)
    for place, _, text in texts(catalogue):
        if warning := length_warning(catalogue.outgoing(text)):
            yield Fault(place, warning)


def _gateways(catalogue: Catalogue, settings: Settings) -> Iterator[Fault]:
    accounts: dict[tuple[str, str], str] = {}
    for name, gateway in catalogue.gateways.items():
        if (twin := accounts.setdefault((gateway.url, gateway.login), name)) != name:
            message = phrase(
                '"{name}" is the same account. Each keeps its limits and reports by itself.',
                name=twin,
            )
            yield Fault(("gateways", name), message)
        has_token = gateway.traits.has_callbacks and settings.gateway_secret(name, "TOKEN")
        tokens = settings.tokens(name) if has_token else ()
        if any(len(token) < SHORTEST_SAFE_TOKEN for token in tokens):
            message = phrase(
                "A callback token under {length} characters can be guessed.",
                length=SHORTEST_SAFE_TOKEN,
            )
            yield Fault(("gateways", name), message)


def _accounts(catalogue: Catalogue) -> Iterator[Fault]:
    accounts = catalogue.accounts
    if accounts.method != "gross" and not catalogue.revenue_shares:
        message = reworded(
            "It needs [[revenue_shares]], and there are none.",
            page=phrase("It needs revenue shares, and there are none."),
        )
        yield Fault(("accounts", "method"), message)
    seen: set[int] = set()
    for index, each in enumerate(accounts.rates):
        if (rate := basis_points(each.percent)) in seen:
            message = phrase("An earlier one has the same rate, so this one is never used.")
            yield Fault(("accounts", "rates", index), message)
        seen.add(rate)


def _services(catalogue: Catalogue) -> Iterator[Fault]:
    ceiling = min(catalogue.limits.per_charge_cents, catalogue.limits.per_month_cents)
    for place, service in services(catalogue):
        if service.price_cents > ceiling:
            message = phrase("It is above the limits, so nobody can buy it.")
            yield Fault((*place, "price_cents"), message)
        charset = getattr(catalogue.gateways[catalogue.gateway_of(service)], "charset", "utf-8")
        for word in service.words:
            if word.encode(charset, "ignore").decode(charset) != word:
                message = phrase(
                    'The gateway sends {charset}, in which "{word}" cannot be written.',
                    charset=charset,
                    word=word,
                )
                yield Fault((*place, "words"), message)


def _consent(catalogue: Catalogue, place: Place, channel: Channel) -> Iterator[Fault]:
    if channel.price_cents and not channel.confirm and catalogue.country == "FI":
        message = reworded(
            "In Finland a paid subscription should start only after an OK. Set confirm = true.",
            page=phrase("In Finland a paid subscription should start only after an OK."),
        )
        yield Fault((*place, "confirm"), message)
    if channel.price_cents and not _has_cap(channel):
        no_cap = phrase(
            "It is paid and has no cap, so nobody can be told what it costs in a month."
        )
        message = reworded(f"{no_cap} Set max_per_day, max_per_week or max_per_month.", page=no_cap)
        yield Fault((*place, "max_per_day"), message)
    if (shortcode := catalogue.shortcodes[channel.shortcode]).billing == "mo":
        message = reworded(
            f"{channel.shortcode} is MO-billed, so even a STOP costs "
            f"{price_text(shortcode.price_cents)}, and each is flagged for refund.",
            page=phrase(
                "Every text to {number} is charged, so even a STOP costs {price}, "
                "and each is flagged for refund.",
                number=channel.shortcode,
                price=Cents(shortcode.price_cents),
            ),
        )
        yield Fault((*place, "shortcode"), message)


def _greetings(catalogue: Catalogue, place: Place, channel: Channel) -> Iterator[Fault]:
    for key in ("welcome", "reminder", "confirm_text"):
        text = getattr(channel, key)
        wrong_cents = misstated(text, channel.price_cents, per_message_only=key == "reminder")
        if channel.price_cents and wrong_cents is not None:
            wrong = wrong_price(wrong_cents, channel.price_cents)
            meanwhile = phrase("Until then, the standard text is sent.")
            yield Fault((*place, key), joined([wrong, meanwhile]))
        if text and key != "confirm_text" and not shows_a_stop_word(catalogue, text):
            message = phrase(
                'It gives no stop word to send, like "send STOP to {{shortcode}}". '
                "A sentence that does is added to it."
            )
            yield Fault((*place, key), message)


def _series(place: Place, channel: Channel) -> Iterator[Fault]:
    count, every = len(channel.series), channel.series_every_days
    if channel.series and channel.term_days and channel.term_days <= (count - 1) * every:
        message = phrase("The subscription ends before the last text of the series.")
        yield Fault((*place, "term_days"), message)
    if channel.series and not channel.term_days:
        message = phrase(
            "Without a length, the subscription goes on after the series, so nobody can order "
            "the series again."
        )
        yield Fault((*place, "term_days"), message)
    for key, days in (("max_per_week", 7), ("max_per_month", 31)):
        if (cap := getattr(channel, key)) and cap < min(count, ceil(days / every)):
            yield Fault((*place, key), phrase("It can hold back some texts of the series."))


def _content(catalogue: Catalogue) -> Iterator[Fault]:
    for place, number, text in texts(catalogue):
        name = str(place[1])
        if place[0] == "schedules":
            schedule = catalogue.schedules[name]
            channel = catalogue.channels[schedule.channel]
            cents = catalogue.slot_price_cents(schedule)
            if warning := push_warning(catalogue, channel, text, cents):
                yield Fault(place, warning)
        elif place[0] == "channels" and place[2] in ("monthly_text", "series"):
            channel = catalogue.channels[name]
            if warning := push_warning(catalogue, channel, text, channel.price_cents):
                yield Fault(place, warning)
        elif place[0] == "keywords" and place[2] in ("reply", "replies"):
            cents = catalogue.keywords[name].price_cents or catalogue.shortcodes[number].price_cents
            if cents and (wrong_cents := misstated_in_content(text, cents)) is not None:
                meanwhile = phrase("Until then, the true price is added to it.")
                yield Fault(place, joined([wrong_price(wrong_cents, cents), meanwhile]))


def _client_ids(catalogue: Catalogue) -> Iterator[Fault]:
    """The vendor keeps one price and one register of subscribers for each."""
    owners: dict[tuple[str, str], str] = {}
    for name, channel in catalogue.channels.items():
        if not channel.price_cents:
            continue
        place, gateway = ("channels", name, "client_id"), catalogue.gateway_of(channel)
        if channel.client_id == catalogue.gateways[gateway].free_service:
            message = reworded(
                "It is the gateway's free_client_id, through which nothing charges.",
                page=phrase(
                    "It is the gateway's service for free messages, so nothing is charged."
                ),
            )
            yield Fault(place, message)
        elif (twin := owners.setdefault((gateway, channel.client_id), name)) != name:
            message = reworded(
                f'"{twin}" has the same client_id. The vendor takes them for one service, '
                "so leaving one leaves both.",
                page=phrase(
                    'The channel "{name}" has the same service id. The vendor takes them for one '
                    "service, so leaving one leaves both.",
                    name=twin,
                ),
            )
            yield Fault(place, message)


def _schedules(catalogue: Catalogue) -> Iterator[Fault]:
    for name, schedule in catalogue.schedules.items():
        price_cents = catalogue.slot_price_cents(schedule)
        if price_cents and not _has_cap(catalogue.channels[schedule.channel]):
            count = most_slots_a_day(schedule.cron)
            message = reworded(
                f"It sends {count} a day, which costs each subscriber "
                f"{price_text(count * price_cents)} a day. Its channel has no max_per_day, _week "
                "or _month, so no frequency is agreed to.",
                page=counted(
                    "It sends {count} message a day, which costs each subscriber {cost} a day. "
                    "Its channel has no cap, so no frequency is agreed to.",
                    "It sends {count} messages a day, which costs each subscriber {cost} a day. "
                    "Its channel has no cap, so no frequency is agreed to.",
                    count,
                    cost=Cents(count * price_cents),
                ),
            )
            yield Fault(("schedules", name), message)


def _help_replies(catalogue: Catalogue) -> Iterator[Fault]:
    for number, shortcode in catalogue.shortcodes.items():
        for service in misstated_in_list(catalogue, number, shortcode.help_reply):
            message = phrase(
                "It gives {word} a price that is not its own. "
                "The standard text is sent in its place.",
                word=service.words[0],
            )
            yield Fault(("shortcodes", number, "help_reply"), message)


def _has_cap(channel: Channel) -> bool:
    return most_messages_a_month(channel.terms(0)) is not None
