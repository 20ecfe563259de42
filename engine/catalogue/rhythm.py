"""A channel that sends by each subscriber's own clock: its rhythm, and what must hold for it."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

from engine.catalogue.faults import Fault, Place
from engine.catalogue.model import Catalogue, Channel
from engine.catalogue.words import keys_of
from engine.errors import phrase, reworded
from subscriptions.schedule import after_quiet
from subscriptions.turns import LATEST_TRY, Rhythm, Turn

_ANY_DAY = date(2000, 1, 1)


def rhythm_of(channel: Channel, zone: ZoneInfo) -> Rhythm:
    return Rhythm(
        zone=zone,
        activation_seconds=channel.activation_seconds,
        quiet_hours=channel.quiet_hours,
        send_time=time.fromisoformat(channel.send_time) if channel.send_time else None,
        steps=len(channel.series),
        days_between_steps=channel.series_every_days,
        retries=0 if channel.series else channel.monthly_retries,
        days_between_retries=channel.retry_days,
    )


def template_for(channel: Channel, turn: Turn) -> str:
    return channel.series[turn.step - 1] if turn.step else channel.monthly_text


def rhythm_faults(catalogue: Catalogue, place: Place, channel: Channel) -> Iterator[Fault]:
    if channel.send_time:
        moment = datetime.combine(_ANY_DAY, time.fromisoformat(channel.send_time), UTC)
        if after_quiet(channel.quiet_hours, ZoneInfo("UTC"), moment) != moment:
            yield Fault((*place, "send_time"), phrase("It is within the quiet hours."))
    if not channel.monthly_text:
        return
    if channel.series:
        message = phrase("A channel is either monthly or a series. Empty one of the two.")
        yield Fault((*place, "series"), message)
    for key in ("max_per_day", "max_per_week", "max_per_month"):
        if getattr(channel, key):
            message = phrase("A monthly channel charges once a month, and has no caps.")
            yield Fault((*place, key), message)
    if channel.monthly_retries * channel.retry_days >= LATEST_TRY.days:
        message = phrase(
            "All the further tries must fit within {count} days.", count=LATEST_TRY.days - 1
        )
        yield Fault((*place, "retry_days"), message, ((*place, "monthly_retries"),))
    yield from _skip_words(catalogue, (*place, "skip_words"), channel)


def _skip_words(catalogue: Catalogue, place: Place, channel: Channel) -> Iterator[Fault]:
    services = [*catalogue.keywords.values(), *catalogue.channels.values()]
    words = [
        word for each in services if each.shortcode == channel.shortcode for word in each.words
    ]
    reserved = (*catalogue.stop_words, *catalogue.help_words, "OK")
    taken = {*map(keys_of, reserved), *(keys_of(word)[:1] for word in words)}
    for word in channel.skip_words:
        if len(keys_of(word)) != 1:
            yield Fault(place, phrase('"{word}" must be one word.', word=word))
        elif keys_of(word) in taken:
            page = phrase('"{word}" means something else on this shortcode.', word=word)
            yield Fault(place, reworded(f"{page} Set other skip_words.", page=page))
