"""Putting a gateway's numbers into the one form that we store, so that a number is one person.

A gateway may write the same phone as 37255510001 in one text and as 55510001 in the next. Every
text and report passes here before anything is looked up. Nearly all are in the right form already,
which one pattern tells, and are given back untouched.
"""

import re

import phonenumbers
from msgspec.structs import replace

from engine.catalogue.model import Catalogue
from engine.catalogue.senders import OwnNumbers
from engine.gateways.adapter import DeliveryReport, Incoming
from engine.sms.numbers import NumberForm, msisdn_of


class Numbering:
    """For one gateway. One that the catalogue does not have gets the catalogue's country."""

    def __init__(self, catalogue: Catalogue, name: str, own_numbers: OwnNumbers) -> None:
        gateway = catalogue.gateways.get(name)
        self._ids_begin_with_number = bool(gateway and gateway.traits.ids_begin_with_number)
        self._own_numbers = own_numbers
        self._shortcodes = catalogue.shortcodes
        self._countries = _countries(catalogue, name)
        codes = [phonenumbers.country_code_for_region(each) for each in self._countries]
        self._is_in_form = re.compile(f"(?:{'|'.join(map(str, codes))})[1-9][0-9]{{6,}}").fullmatch
        # Our shortcodes, by the other ways in which the gateway may write them.
        self._spellings = {f"{code}{each}": each for each in self._shortcodes for code in codes}
        self._spellings |= {self.msisdn(each): each for each in self._shortcodes}

    def msisdn(self, given: str, form: NumberForm = NumberForm.UNKNOWN) -> str:
        return given if self._is_in_form(given) else msisdn_of(given, self._countries, form)

    def message(self, message: Incoming) -> Incoming:
        """Gives the text with its sender in form, and its shortcode as the catalogue has it."""
        shortcode = message.shortcode
        if shortcode not in self._shortcodes:
            shortcode = self.msisdn(shortcode)
            shortcode = self._spellings.get(shortcode, shortcode)
        elif self._is_in_form(message.msisdn):
            return message
        msisdn = self.msisdn(message.msisdn, message.number_form)
        form = NumberForm.INTERNATIONAL
        return replace(message, msisdn=msisdn, shortcode=shortcode, number_form=form)

    def report(self, report: DeliveryReport) -> DeliveryReport:
        """Gives the report with the number of the message's recipient, in form."""
        given = report.msisdn
        msisdn = given and self.msisdn(given, report.number_form)
        if report.other_number is not None:
            # A receipt should come from the recipient, but some keep the message's own addresses.
            addresses = (msisdn or "", self.msisdn(report.other_number))
            msisdn = next(filter(self._own_numbers.is_person, addresses), None)
        if msisdn == given:
            return report
        report_id = report.gateway_id
        if report_id and self._ids_begin_with_number:
            report_id = f"{msisdn}:{report_id.rpartition(':')[2]}"
        return replace(report, msisdn=msisdn, gateway_id=report_id)


def _countries(catalogue: Catalogue, name: str) -> list[str]:
    """Lists the countries in whose national form the gateway may write, the likeliest first."""
    gateway = catalogue.gateways.get(name)
    if gateway is None:
        return [catalogue.country]
    numbers = (number for number, each in catalogue.shortcodes.items() if each.gateway == name)
    likeliest = (
        gateway.country,
        *map(_country_of, numbers),
        catalogue.country,
        gateway.traits.home_country,
    )
    return list(dict.fromkeys(filter(None, likeliest)))


def _country_of(shortcode: str) -> str | None:
    """None unless it is a whole international number."""
    try:
        number = phonenumbers.parse(f"+{shortcode}")
    except phonenumbers.NumberParseException:
        return None
    is_whole = len(shortcode) > 9 and phonenumbers.is_valid_number(number)
    return phonenumbers.region_code_for_number(number) if is_whole else None
