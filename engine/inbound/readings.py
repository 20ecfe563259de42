"""Reading a group's texts, and looking up no more about their authors than can change the meaning.

Most texts are orders whoever wrote them. A longer order could be our own text sent back, so it
gets a glance at what we last sent. Any other text is read again with all that we know.
"""

from collections.abc import Mapping, Sequence

from engine.catalogue.live import Revision
from engine.catalogue.matching import (
    STRANGER,
    Author,
    DependsOn,
    Echo,
    Reaction,
    Request,
    StopRequest,
)
from engine.catalogue.model import Shortcode
from engine.core import Transaction
from engine.gateways.adapter import Incoming
from engine.inbound import recent
from engine.inbound.case import Account

Reading = tuple[Shortcode | None, Request]  # where a text came to, and what it asks for


def read(revision: Revision, gateway: str, message: Incoming, author: Author = STRANGER) -> Reading:
    """On a number that is not this gateway's shortcode, nothing can be bought or joined."""
    shortcode = revision.catalogue.shortcodes.get(message.shortcode)
    request = revision.matcher_for(message.shortcode).match(message.text, author)
    if shortcode and shortcode.gateway == gateway:
        return shortcode, request
    return None, request if isinstance(request, StopRequest | Reaction | Echo) else None


def read_from(tx: Transaction, gateway: str, message: Incoming, account: Account) -> Reading:
    """Reads it knowing its author, by what `recent.load` gives. A trial may have no sender."""
    is_person = not message.msisdn or tx.revision.own_numbers.is_person(message.msisdn)
    author = recent.author_of(account, message.shortcode, tx.now, is_person=is_person)
    return read(tx.revision, gateway, message, author)


class Readings:
    def __init__(self, revision: Revision, texts: Sequence[tuple[str, Incoming]]) -> None:
        """Reads each text, given with its gateway's name, as if it were from a stranger."""
        self._texts = texts
        self._readings: list[Reading] = []
        self._longer_orders: list[int] = []
        self._others: list[int] = []
        shortcodes, is_person = revision.catalogue.shortcodes, revision.own_numbers.is_person
        for at, (gateway, message) in enumerate(texts):
            shortcode, request, needs = shortcodes.get(message.shortcode), None, DependsOn.AUTHOR
            if shortcode and shortcode.gateway == gateway and is_person(message.msisdn):
                request, needs = revision.matchers[message.shortcode].first_reading(message.text)
            self._readings.append((shortcode, request))
            if needs is not DependsOn.NOTHING:
                (self._others if needs is DependsOn.AUTHOR else self._longer_orders).append(at)

    def numbers_to_glance_at(self) -> set[str]:
        return {self._texts[at][1].msisdn for at in self._longer_orders}

    async def finish(
        self, tx: Transaction, senders: Sequence[Account], glances: Mapping[int, recent.Glance]
    ) -> list[Reading]:
        again = self._others + [
            at
            for at in self._longer_orders
            if (glance := glances.get(senders[at].subscriber_id))
            and glance.casts_doubt_on(self._texts[at][1].text)
        ]
        await recent.load(tx, (senders[at] for at in again))
        for at in again:
            self._readings[at] = read_from(tx, *self._texts[at], senders[at])
        return self._readings
