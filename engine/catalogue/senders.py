"""Our own numbers, and telling a person's number from a machine's."""

from collections import defaultdict

import phonenumbers

from engine.catalogue.model import Catalogue
from engine.sms.numbers import spellings

_LONGEST_SHORT_NUMBER = 6


class OwnNumbers:
    def __init__(self, catalogue: Catalogue) -> None:
        self._prefix = str(phonenumbers.country_code_for_region(catalogue.country))
        self._channels: defaultdict[str, list[str]] = defaultdict(list)
        for name, channel in catalogue.channels.items():
            for number in set(spellings(channel.sender or "", catalogue.country)):
                self._channels[number].append(name)
        agreed = (sender for each in catalogue.gateways.values() for sender in each.senders)
        self._all = {
            *self._channels,
            *catalogue.shortcodes,
            *(self._prefix + number for number in catalogue.shortcodes),
            *(number for sender in agreed for number in spellings(sender, catalogue.country)),
        }

    def is_person(self, msisdn: str) -> bool:
        """A gateway may put the country's code before a short number, too."""
        return (
            msisdn.isascii()
            and msisdn.isdecimal()
            and len(msisdn) > _LONGEST_SHORT_NUMBER
            and len(msisdn.removeprefix(self._prefix)) >= _LONGEST_SHORT_NUMBER
            and msisdn not in self._all
        )

    def channels_sent_from(self, number: str) -> list[str]:
        return self._channels.get(number, [])
