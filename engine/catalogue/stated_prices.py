"""The prices that an operator has typed into a text, which go stale when the real one changes."""

import re
from collections.abc import Iterator
from functools import lru_cache

from msgspec import Struct

from engine.catalogue.model import Catalogue, Channel, Service
from engine.errors import Cents, phrase

_NUMBER = r"(?<![\d.,])(?P<{0}>\d{{1,4}}(?:[.,]\d{{1,2}})?)"
_EACH = (
    r"\s*(?:/|per\b|an?\b|each\b|every\b|för\b)\s*(?:viesti|kpl|sms|message|msg|text|medd|sõnum|tk)"
)
_AMOUNT = re.compile(
    rf"(?:(?:€|\beur\b)\s*{_NUMBER.format('after_sign')}"
    rf"|{_NUMBER.format('euros')}\s*(?:€|e\b|eur(?:o|oa|os|ot)?\b|(?={_EACH})(?<=[.,]\d\d))"
    rf"|{_NUMBER.format('cents')}\s*(?:c|ct|snt|senttiä|senti|cents?)\b)"
    rf"(?P<each>{_EACH})?",
    re.IGNORECASE,
)
_CALLED_A_PRICE = re.compile(
    r"\b(?:price|costs?|charge|hinta|maksaa|maksoi|pris|kostar|kostade|hind|maksab|maksis)\b"
    r"(?: is| was| on| oli| är| var| you)?[\s:(]*$",
    re.IGNORECASE,
)
_ONLY = re.compile(r"\b(?:only|just|vain|bara|endast|ainult|vaid)\s+(?=[\d€])", re.IGNORECASE)
_FREE = r"(?:free|ilmainen|maksuton|gratis|kostnadsfri(?:tt)?|tasuta)"
_MESSAGE = r"(?:message|text|sms|(?:teksti)?viesti|meddelande|sõnum)"
_CALLED_FREE = re.compile(
    rf"\b(?:{_MESSAGE} (?:is|on|är) {_FREE}|{_FREE} {_MESSAGE})\b", re.IGNORECASE
)
_LIKE_A_PRICE_CENTS = 2000  # a larger sum is rather a prize, or a month's total


class Amount(Struct, frozen=True):
    cents: int
    is_per_message: bool
    is_called_a_price: bool


def amounts_in(text: str) -> list[Amount]:
    def cents(found: re.Match[str]) -> int:
        number = float((found["after_sign"] or found["euros"] or found["cents"]).replace(",", "."))
        return round(number if found["cents"] else number * 100)

    def is_called_a_price(at: int) -> bool:
        return _CALLED_A_PRICE.search(text, max(at - 30, 0), at) is not None

    return [
        Amount(cents(found), bool(found["each"]), is_called_a_price(found.start()))
        for found in _AMOUNT.finditer(text)
    ]


def states(template: str, price_cents: int) -> bool:
    return (
        "{price}" in template
        or "{terms}" in template
        or any(each.cents == price_cents for each in amounts_in(template))
    )


def misstated(template: str, price_cents: int, *, per_message_only: bool = False) -> int | None:
    """The wrong price that it gives, if it gives one."""
    is_sure_only = per_message_only or states(template, price_cents)
    wrong = (
        each.cents
        for each in amounts_in(template)
        if each.cents != price_cents
        and (each.is_per_message or (not is_sure_only and each.cents < _LIKE_A_PRICE_CENTS))
    )
    return next(wrong, None)


@lru_cache(maxsize=1024)  # it is asked at every purchase
def misstated_in_content(
    template: str, price_cents: int, among: tuple[int, ...] | None = None
) -> int | None:
    """What is sold may itself be about money, so here a sum must be called a price."""
    wrong = misstated(template, price_cents, per_message_only=True)
    if wrong is not None or states(template, price_cents):
        return wrong
    prices = (each.cents for each in amounts_in(template) if each.is_called_a_price)
    return next((cents for cents in prices if cents in (among or range(_LIKE_A_PRICE_CENTS))), None)


def push_warning(catalogue: Catalogue, channel: Channel, text: str, price_cents: int) -> str | None:
    """News is full of prices, so only one of the shortcode's tariffs is taken for the push's."""
    tariffs = tuple(catalogue.shortcodes[channel.shortcode].tariffs_cents)
    wrong_cents = misstated_in_content(text, price_cents, tariffs) if price_cents else None
    if price_cents and wrong_cents is None and not states(text, price_cents):
        if _CALLED_FREE.search(text):
            return phrase("It says that it is free, but it costs {real}.", real=Cents(price_cents))
        offered = (amounts_in(text[each.end() :][:20])[:1] for each in _ONLY.finditer(text))
        wrong_cents = next(
            (a.cents for found in offered for a in found if a.cents in tariffs), None
        )
    return None if wrong_cents is None else wrong_price(wrong_cents, price_cents)


def wrong_price(stated_cents: int, price_cents: int) -> str:
    return phrase(
        "It says {stated}, but the price is {real}. Write {{price}}, which is always right.",
        stated=Cents(stated_cents),
        real=Cents(price_cents),
    )


def misstated_in_list(catalogue: Catalogue, shortcode: str, text: str) -> Iterator[Service]:
    """Of a text that lists services, those that it names with a price that is not theirs."""
    here = [*catalogue.keywords.values(), *catalogue.channels.values()]
    mentions = sorted(
        (
            (found.start(), service)
            for service in here
            if service.shortcode == shortcode
            for word in service.words
            if (found := re.search(rf"(?<!\w){re.escape(word.upper())}(?!\w)", text))
        ),
        key=lambda mention: mention[0],
    )
    ends = [start for start, _ in mentions[1:]]
    for (start, service), end in zip(mentions, [*ends, None], strict=False):
        price_cents = service.price_cents or catalogue.shortcodes[shortcode].price_cents
        if price_cents and amounts_in(text[start:end]) and not states(text, price_cents):
            yield service
