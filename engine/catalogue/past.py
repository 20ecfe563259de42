"""What earlier revisions called things, so that renaming or moving one forgets nothing.

Nobody tells us that a name has changed. A channel is known again by its join words and client id,
a gateway by its account, and a webhook by its address.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

from msgspec import Struct

from engine.catalogue.model import Catalogue
from engine.catalogue.words import keys_of
from subscriptions.consent import Lineage

Thing = TypeVar("Thing")


class Listing(Struct, frozen=True):
    """A channel, as some revision had it."""

    name: str
    shortcode: str
    words: frozenset[str]
    client_id: str


class Past(Struct, frozen=True):
    """Up to and including a revision."""

    channels: tuple[Listing, ...] = ()
    # Each name that is gone, with the name of what took its place.
    gateways: dict[str, str] = {}
    webhooks: dict[str, str] = {}

    def present_gateway(self, name: str) -> str:
        return self.gateways.get(name, name)

    def former_names(self, gateway: str) -> list[str]:
        return [old for old, new in self.gateways.items() if new == gateway]


def after(past: Past, old: Catalogue, new: Catalogue) -> Past:
    """`past` ends with `old`, and the result with `new`."""

    def is_same_account(before: str, now: str) -> bool:
        first, second = old.gateways[before], new.gateways[now]
        inherits = any(
            each.gateway == before
            and number in new.shortcodes
            and new.shortcodes[number].gateway == now
            for number, each in old.shortcodes.items()
        )
        is_same_login = (first.url, first.login) == (second.url, second.login)
        return first.kind == second.kind and (is_same_login or inherits)

    def is_same_receiver(before: str, now: str) -> bool:
        is_the_only_change = len(old.webhooks.keys() ^ new.webhooks.keys()) == 2
        return is_the_only_change or old.webhooks[before].url == new.webhooks[now].url

    return Past(
        tuple(dict.fromkeys((*past.channels, *_listings(new)))),
        _successors(past.gateways, old.gateways, new.gateways, is_same_account),
        _successors(past.webhooks, old.webhooks, new.webhooks, is_same_receiver),
    )


def lineage_of(past: Past, catalogue: Catalogue, name: str) -> Lineage:
    """A join word on one shortcode is one service, whatever it was called.

    A channel that is gone may also have moved, so there the word or the client id is enough.
    """
    listings = [*past.channels, *_listings(catalogue)]
    found = [each for each in listings if each.name == name]

    def is_same_service(ours: Listing, other: Listing) -> bool:
        if other.name in catalogue.channels:
            return ours.shortcode == other.shortcode and bool(ours.words & other.words)
        return (
            ours.name == other.name
            or bool(ours.words & other.words)
            or "" != ours.client_id == other.client_id
        )

    for ours in found:  # it grows on the way, since a channel may have been renamed many times
        found += [each for each in listings if each not in found and is_same_service(ours, each)]
    return Lineage(
        frozenset(each.name for each in found), frozenset(each.shortcode for each in found)
    )


def _listings(catalogue: Catalogue) -> Iterator[Listing]:
    for name, channel in catalogue.channels.items():
        words = frozenset(" ".join(keys_of(word)) for word in channel.words)
        yield Listing(name, channel.shortcode, words, channel.client_id)


def _successors(
    earlier: Mapping[str, str],
    old: Mapping[str, Thing],
    new: Mapping[str, Thing],
    is_same: Callable[[str, str], bool],
) -> dict[str, str]:
    renamed = {
        before: now
        for before in sorted(old.keys() - new.keys())
        for now in sorted(new.keys() - old.keys())
        if is_same(before, now)
    }
    carried = {first: renamed.get(latest, latest) for first, latest in earlier.items()}
    return {
        gone: now for gone, now in (carried | renamed).items() if gone not in new and now in new
    }
