"""What a customer has agreed with the vendor."""

from typing import Literal

from msgspec import Struct


class Pricing(Struct, frozen=True):
    """The default, which is also the most, and the tariff classes below it."""

    price_cents: int
    tariffs_cents: tuple[int, ...] = ()
    vat_percent: int | None = None

    def allows(self, cents: int) -> bool:
        return cents == self.price_cents or (
            cents < self.price_cents and cents in self.tariffs_cents
        )


class Shortcode(Struct, frozen=True):
    billing: Literal["mt", "mo", "free"]
    pricing: Pricing = Pricing(0)
    keywords: dict[str, Pricing] = {}


class PushService(Struct, frozen=True):
    pricing: Pricing
    shortcode: str = ""
    join_words: tuple[str, ...] = ()
    activation_seconds: int = 90
    welcome: str = ""  # sent by the gateway itself, if set
    goodbye: str = ""


class Setup(Struct):
    login: str
    password: str
    mo_url: str
    default_report_url: str = ""
    shortcodes: dict[str, Shortcode] = {}
    services: dict[str, PushService] = {}  # by clientid
    stop_words: tuple[str, ...] = ("STOP",)
    hex_udh: bool = False
    credits: int | None = None
    charset: str = "cp1252"  # of the messages that it relays
    lists_unpaid_as_failed: bool = False  # otherwise, too few credits for a request get a 403
