"""A key's bounds in the words of a form, which has euros for cents and no quotes or brackets."""

from typing import Annotated, Any, Literal, get_args, get_origin

from msgspec import Meta

from engine.catalogue.faults import Place
from engine.errors import Cents, joined, phrase

# Where a pattern is the bound, by key.
_BY_KEY = {
    "quiet_hours": phrase("Give two different times of day, like 21:00-08:00."),
    "prefixes": phrase("Give digits only, without + or 00, like 372. The most is 1,000 prefixes."),
    "country": phrase('It must be a country\'s two-letter code, like "FI".'),
    **dict.fromkeys(("opens_at", "closes_at"), phrase("Give a date and a time of day.")),
    "send_time": phrase("Give a time of day, like 9:00."),
    "helpline": phrase("It must be one line of up to {length} characters.", length=80),
}


def wanted_on_a_page(kind: Any, place: Place) -> str:
    """What to tell someone whose value is not of this `kind`."""
    key = str(place[-1])
    return _BY_KEY.get(key) or _wanted(kind, is_money=key.endswith("_cents"))


def _wanted(kind: Any, *, is_money: bool) -> str:
    plain, meta = get_args(kind)[:2] if get_origin(kind) is Annotated else (kind, Meta())
    if get_origin(plain) is tuple:
        return _wanted_list(get_args(plain)[0], meta, is_money=is_money)
    if get_origin(plain) is Literal:
        return phrase("Choose among those that are offered.")
    if meta.ge is not None and meta.le is not None:
        least, most = meta.ge, meta.le
        if is_money:
            return phrase(
                "Give an amount from {least} to {most}.", least=Cents(least), most=Cents(most)
            )
        if plain is int:
            return phrase("Give a whole number from {least} to {most:,}.", least=least, most=most)
        return phrase("Give a number from {least} to {most:,}.", least=least, most=most)
    if meta.pattern or meta.max_length:
        length = meta.max_length or 255
        return phrase("It must be one line of up to {length} characters.", length=length)
    return phrase("This cannot be read. Check what you have written.")


def _wanted_list(item: Any, meta: Meta, *, is_money: bool) -> str:
    if meta.max_length is None:
        return phrase("Choose at least one of those that are offered.")
    count = phrase(
        "Give {least} to {most:,} of them.", least=meta.min_length or 0, most=meta.max_length
    )
    if item is str:
        return count
    return joined([count, phrase("For each: {bound}", bound=_wanted(item, is_money=is_money))])
