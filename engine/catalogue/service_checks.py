"""What must hold for a keyword, a channel or a schedule."""

from collections.abc import Collection, Iterator
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSimError

from billing.money import euros
from engine.catalogue import templates
from engine.catalogue.faults import Fault, Place
from engine.catalogue.model import Catalogue, Channel, Keyword, Schedule, Service
from engine.catalogue.rhythm import rhythm_faults
from engine.catalogue.rounds import hours_of
from engine.catalogue.templates import placeholders_in
from engine.catalogue.words import keys_of, loose_keys
from engine.errors import Cents, Refusal, joined, listed, phrase, reworded
from engine.errors import no_such as there_is_no
from engine.gateways.settings import Gateway
from engine.sms.content import check_content, extras_of
from engine.sms.text import check_text
from subscriptions.schedule import check_cron

known_zones = cache(available_timezones)

TOO_EXACT = phrase("It may have at most two decimals.")

# By the words of the cron library.
_CRON_TROUBLES = {
    "It needs five fields": phrase("It needs five fields."),
    "Bad minute": phrase("The minute is wrong."),
    "Bad hour": phrase("The hour is wrong."),
    "Bad day-of-month": phrase("The day of the month is wrong."),
    "Bad month": phrase("The month is wrong."),
    "Bad day-of-week": phrase("The weekday is wrong."),
}


def service_faults(catalogue: Catalogue, place: Place, service: Service) -> Iterator[Fault]:
    yield from _price(catalogue, place, service)
    yield from _question(place, service)
    if isinstance(service, Keyword):
        yield from _keyword(catalogue, place, service)
        yield from _vote(catalogue, place, service)
    elif isinstance(service, Channel):
        yield from _channel(catalogue, place, service)
        yield from _consent(catalogue, place, service)
        yield from rhythm_faults(catalogue, place, service)


def text_faults(place: Place, template: str, placeholders: Collection[str]) -> Iterator[Fault]:
    if template:
        try:
            check_text(template)
        except Refusal as refusal:
            yield Fault(place, refusal.args[0])
        else:
            yield from (Fault(place, m) for m in templates.template_faults(template, placeholders))


def no_such(place: Place, section: str, name: str, known: Collection[str]) -> Fault:
    return Fault(place, there_is_no(section[:-1], name, known), ((section, name),))


def _price(catalogue: Catalogue, place: Place, service: Service) -> Iterator[Fault]:
    shortcode = catalogue.shortcodes.get(service.shortcode)
    if shortcode is None:
        known = catalogue.shortcodes
        yield no_such((*place, "shortcode"), "shortcodes", service.shortcode, known)
        return
    price, theirs = (*place, "price_cents"), ("shortcodes", service.shortcode)
    basis = ((*theirs, "billing"), (*theirs, "tariffs_cents"), (*place, "tariffs_cents"))
    tariffs = catalogue.tariffs_of(service)
    gateway = catalogue.gateways.get(shortcode.gateway)
    if service.price_cents and gateway and not gateway.traits.can_charge:
        message = phrase('Its gateway, "{name}", cannot charge a handset.', name=shortcode.gateway)
        yield Fault(price, message)
    elif service.price_cents and shortcode.billing != "mt":
        message = reworded(
            f'{service.shortcode} has billing = "{shortcode.billing}", and only on an MT-billed '
            "shortcode can a keyword or channel have a price.",
            page=phrase(
                "Replies from {number} are not charged, "
                "so a service on it has no price of its own.",
                number=service.shortcode,
            ),
        )
        yield Fault(price, message, basis)
    elif service.price_cents and service.price_cents not in tariffs:
        wrong = _not_a_tariff(service.price_cents, tariffs)
        yield Fault(price, wrong, basis, also_at=(*theirs, "tariffs_cents"))
    if service.vat_percent and round(service.vat_percent, 2) != service.vat_percent:
        yield Fault((*place, "vat_percent"), TOO_EXACT)


def _not_a_tariff(price_cents: int, tariffs: Collection[int]) -> str:
    in_cents = ", ".join(map(str, tariffs)) or "there are none in tariffs_cents"
    page = phrase(
        "{price} is not one of the tariffs: {tariffs}.",
        price=Cents(price_cents),
        tariffs=listed(map(Cents, tariffs), any_of=True),
    )
    none = phrase("The shortcode has no tariffs yet. Add the agreed prices to it first.")
    text = f"{price_cents} is not one of the tariffs: {in_cents}."
    return reworded(text, page=page if tariffs else none)


def _says(template: str, word: str) -> bool:
    return set(loose_keys(keys_of(template.replace("-", " ")))).issuperset(keys_of(word))


def _question(place: Place, service: Service) -> Iterator[Fault]:
    text, here = service.confirm_text, (*place, "confirm_text")
    yield from text_faults(here, text, placeholders_in(service, "confirm_text"))
    prices = ("{price}", "{terms}", str(euros(service.price_cents)))
    has_price = not service.price_cents or any(each in text.replace(",", ".") for each in prices)
    if text and not (has_price and _says(text, "OK")):
        yield Fault(here, phrase("It must give the price, as {{price}}, and ask for OK."))


def _keyword(catalogue: Catalogue, place: Place, keyword: Keyword) -> Iterator[Fault]:
    replies: dict[Place, str] = {(*place, "reply"): keyword.reply} if keyword.reply else {}
    replies |= {(*place, "replies", index): text for index, text in enumerate(keyword.replies)}
    for here, text in replies.items():
        yield from text_faults(here, text or " ", placeholders_in(keyword, "reply"))
        if keyword.code_pool and "{code}" not in text:
            message = reworded(
                "With a code_pool, it must have {code} in it.",
                page=phrase("It sells codes, so it must have {{code}} in it."),
            )
            yield Fault(here, message)
    for key in ("empty_reply", "invalid_reply", "closed_reply", "cap_reply"):
        yield from text_faults((*place, key), getattr(keyword, key), placeholders_in(keyword, key))

    keys = ("reply", "replies", "content_url", "data")
    sources, basis = (
        [key for key in keys if getattr(keyword, key)],
        tuple((*place, key) for key in keys),
    )
    shortcode = catalogue.shortcodes.get(keyword.shortcode)
    if len(sources) > 1:
        message = reworded(
            f"Give only one of {' and '.join(sources)}.",
            page=phrase("The reply can come from only one place. Empty this, or the other."),
        )
        yield Fault((*place, sources[1]), message)
    elif (keyword.code_pool or keyword.wap_url) and not replies:
        yield Fault((*place, "reply"), phrase("A code or a link needs a reply to go in."), basis)
    elif keyword.price_cents and not sources and shortcode and shortcode.billing == "mt":
        message = phrase("A paid keyword needs a reply: the reply is what charges.")
        yield Fault((*place, "reply"), message, basis)
    elif extras := extras_of(keyword):
        try:
            check_content("text" if replies else "", extras)
            gateway = _gateway_of(catalogue, keyword)
            if gateway and (fault := gateway.fault_in_content("", extras)):
                raise Refusal(joined([phrase("Its gateway cannot send this."), fault]))
        except Refusal as refusal:
            yield Fault((*place, "wap_url" if keyword.wap_url else "udh"), refusal.args[0])
    if keyword.content_style != "piippu" and not keyword.content_url:
        message = reworded("It needs a content_url.", page=phrase("It needs a server's address."))
        yield Fault((*place, "content_style"), message, ((*place, "content_url"),))
    if keyword.report_url and keyword.content_style != "steam":
        message = phrase("Only a script that was written for Steam is sent delivery reports.")
        yield Fault((*place, "report_url"), message, ((*place, "content_style"),))


def _vote(catalogue: Catalogue, place: Place, keyword: Keyword) -> Iterator[Fault]:
    reserved = {*map(keys_of, (*catalogue.stop_words, *catalogue.help_words)), ()}
    for key in ("options", "right_answers"):
        given = list(map(keys_of, getattr(keyword, key)))
        if len(set(given) - reserved) < len(given):
            message = phrase("Each must be a different word, and none a stop word or a help word.")
            yield Fault((*place, key), message)
    options = set(map(keys_of, keyword.options))
    if options and not options.issuperset(map(keys_of, keyword.right_answers)):
        message = phrase("Each must be one of the options.")
        yield Fault((*place, "right_answers"), message, ((*place, "options"),))
    for key in ("opens_at", "closes_at"):
        if (moment := getattr(keyword, key)) and not 2000 <= moment.year < 3000:
            yield Fault((*place, key), phrase("The year must be from 2000 to 2999."))
            return
    if keyword.opens_at and keyword.closes_at and catalogue.timezone in known_zones():
        opens_at, closes_at = hours_of(keyword, ZoneInfo(catalogue.timezone))
        if opens_at and closes_at and closes_at <= opens_at:
            yield Fault((*place, "closes_at"), phrase("It must be later than the opening."))


def _channel(catalogue: Catalogue, place: Place, channel: Channel) -> Iterator[Fault]:
    for key in ("welcome", "goodbye", "reminder", "monthly_text"):
        yield from text_faults((*place, key), getattr(channel, key), placeholders_in(channel, key))
    for index, text in enumerate(channel.series):
        yield from text_faults((*place, "series", index), text or " ", templates.OF_CHANNEL)
    if channel.has_own_clock and not channel.price_cents:
        key = "series" if channel.series else "monthly_text"
        yield from _needs_free_service(catalogue, (*place, key), channel)
    for key, is_needed in (("welcome", not channel.gateway_greets), ("reminder", False)):
        text = getattr(channel, key)
        if (text or is_needed) and not any(_says(text, word) for word in catalogue.stop_words):
            message = reworded(
                f'The {key} must say how to leave, with a stop word: "… send STOP to …".',
                page=phrase('It must say how to leave, like "send STOP to {{shortcode}}".'),
            )
            yield Fault((*place, key), message, (("stop_words",), (*place, "gateway_greets")))
    if channel.sender != channel.shortcode and channel.sender in catalogue.shortcodes:
        message = phrase("A STOP in reply would go to that shortcode, and not reach this channel.")
        yield Fault((*place, "sender"), message)
    gateway = _gateway_of(catalogue, channel)
    if (
        gateway
        and channel.sender is not None
        and (fault := gateway.fault_in_sender(channel.sender))
    ):
        yield Fault((*place, "sender"), fault)
    if gateway and channel.gateway_greets and not gateway.traits.can_charge:
        yield Fault(
            (*place, "gateway_greets"), phrase("Its gateway sends no greetings of its own.")
        )


def _gateway_of(catalogue: Catalogue, service: Service) -> Gateway | None:
    shortcode = catalogue.shortcodes.get(service.shortcode)
    return catalogue.gateways.get(shortcode.gateway) if shortcode else None


def _consent(catalogue: Catalogue, place: Place, channel: Channel) -> Iterator[Fault]:
    shortcode = catalogue.shortcodes.get(channel.shortcode)
    if channel.confirm and channel.gateway_greets:
        message = reworded(
            "The gateway would welcome people who have not sent OK. Leave out gateway_greets.",
            page=phrase(
                "The gateway would welcome people who have not sent OK. "
                "Do not let it send the welcome."
            ),
        )
        yield Fault((*place, "confirm"), message)
    for key in ("confirm", "reconfirm_after_messages"):
        if getattr(channel, key) and shortcode and shortcode.billing == "mo":
            message = reworded(
                "On an MO-billed shortcode the OK itself would be charged.",
                page=phrase("Every text to this shortcode is charged, so the OK would be too."),
            )
            yield Fault((*place, key), message)
    for key in ("remind_every_days", "remind_every_cents", "reconfirm_after_messages"):
        if getattr(channel, key):
            yield from _needs_free_service(catalogue, (*place, key), channel)


def _needs_free_service(catalogue: Catalogue, place: Place, channel: Channel) -> Iterator[Fault]:
    gateway = _gateway_of(catalogue, channel)
    has_every_number = any(not route.prefixes for route in catalogue.routes.values())
    if gateway and gateway.free_service is None and not has_every_number:
        name = catalogue.gateway_of(channel)
        message = reworded(
            f'It sends free messages, so the gateway "{name}" needs a free_client_id, '
            "or there must be a route without prefixes.",
            page=phrase(
                'It sends free messages, and the gateway "{name}" has no service for those. '
                "An admin can add one to the gateway, or add a route for all numbers.",
                name=name,
            ),
        )
        yield Fault(place, message, (("gateways", name, "free_client_id"),))


def schedule_faults(catalogue: Catalogue, place: Place, schedule: Schedule) -> Iterator[Fault]:
    try:
        check_cron(schedule.cron)
    except CronSimError as error:
        advice = phrase(
            'The order is minute, hour, day, month and weekday, like "30 8 * * MON-FRI".'
        )
        trouble = _CRON_TROUBLES.get(str(error), phrase("It never comes."))
        yield Fault((*place, "cron"), joined([reworded(f"{error}.", page=trouble), advice]))
    keys = ("text", "texts", "queue", "content_url")
    if sum(bool(getattr(schedule, key)) for key in keys) != 1:
        message = reworded(
            f"Give exactly one of {', '.join(keys)}.",
            page=phrase("Choose what it sends, and fill that in."),
        )
        yield Fault(place, message, tuple((*place, key) for key in keys))
    known = placeholders_in(schedule, "text")
    yield from text_faults((*place, "text"), schedule.text, known)
    for index, text in enumerate(schedule.texts):
        yield from text_faults((*place, "texts", index), text or " ", known)

    channel = catalogue.channels.get(schedule.channel)
    if channel is None:
        yield no_such((*place, "channel"), "channels", schedule.channel, catalogue.channels)
    elif channel.shortcode in catalogue.shortcodes:
        price_cents = catalogue.slot_price_cents(schedule)
        if price_cents not in (allowed := catalogue.push_prices_of(channel)):
            message = reworded(
                f"It must be one of {', '.join(map(str, allowed))}.",
                page=phrase(
                    "The price of a slot must be {prices}.",
                    prices=listed(map(Cents, allowed), any_of=True),
                ),
            )
            yield Fault(
                (*place, "price_cents"), message, (("channels", schedule.channel, "price_cents"),)
            )
        elif price_cents == 0:
            yield from _needs_free_service(catalogue, place, channel)
