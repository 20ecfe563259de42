"""The prices that an operator has typed into a text, which go stale when the real one changes."""

import re
from collections.abc import Iterator

from msgspec import Struct

from engine.catalogue.model import Catalogue, Service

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
_LIKE_A_PRICE_CENTS = 2000  # a larger sum is rather a prize, or a month's total


class Amount(Struct, frozen=True):
    cents: int
    is_per_message: bool


def amounts_in(text: str) -> list[Amount]:
    def cents(found: re.Match[str]) -> int:
        number = float((found["after_sign"] or found["euros"] or found["cents"]).replace(",", "."))
        return round(number if found["cents"] else number * 100)

    return [Amount(cents(found), bool(found["each"])) for found in _AMOUNT.finditer(text)]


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
