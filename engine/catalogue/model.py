"""The catalogue's keys, their defaults and their bounds. docs/catalogue.md says what they mean.

A description completes the sentence "It must be …" in an error.
"""

from datetime import date
from typing import Annotated, Literal

from msgspec import Meta, Struct

from billing.money import basis_points
from engine.gateways.settings import Gateway, Line, Validity
from subscriptions.consent import MINIMUM_ACTIVATION_SECONDS

MAX_PRICE_CENTS = 100_000

Cents = Annotated[
    int,
    Meta(ge=0, le=MAX_PRICE_CENTS, description=f"whole cents, from 0 to {MAX_PRICE_CENTS}"),
]
Ceiling = Annotated[int, Meta(ge=0, le=10**8, description="whole cents, from 0 to 100000000")]
Tariffs = Annotated[
    tuple[Cents, ...], Meta(max_length=500, description="a list of up to 500 prices in cents")
]
Percent = Annotated[float, Meta(ge=0, le=100, description="a number from 0 to 100")]
Count = Annotated[int, Meta(ge=1, le=50, description="a whole number from 1 to 50")]
Word = Annotated[str, Meta(max_length=60, description="text in quotes, up to 60 characters")]
Words = Annotated[
    tuple[Word, ...],
    Meta(min_length=1, max_length=200, description='a list of 1 to 200 words, like ["SÄÄ"]'),
]


class Limits(Struct, frozen=True, kw_only=True):
    per_charge_cents: Ceiling = 5000
    per_month_cents: Ceiling = 30000


class VatRate(Struct, frozen=True, kw_only=True):
    since: date
    percent: Percent


class Shortcode(Struct, frozen=True, kw_only=True):
    gateway: str
    billing: Literal["mt", "mo", "free"]
    tariffs_cents: Tariffs = ()
    price_cents: Cents = 0
    unknown_reply: str = ""
    help_reply: str = ""
    error_reply: str = ""
    limit_reply: str = ""
    stop_reply: str = ""


class Service(Struct, frozen=True, kw_only=True):
    shortcode: str
    words: Words
    price_cents: Cents = 0
    tariffs_cents: Tariffs | None = None
    vat_percent: Percent | None = None

    @property
    def own_vat_basis_points(self) -> int | None:
        return None if self.vat_percent is None else basis_points(self.vat_percent)


class Keyword(Service, frozen=True, kw_only=True):
    reply: str = ""


class Channel(Service, frozen=True, kw_only=True):
    client_id: Line = ""
    sender: str | None = None
    welcome: str = ""
    goodbye: str = ""
    gateway_greets: bool = False
    activation_seconds: Annotated[
        int,
        Meta(
            ge=MINIMUM_ACTIVATION_SECONDS,
            le=86400,
            description=f"whole seconds, from {MINIMUM_ACTIVATION_SECONDS} to 86400",
        ),
    ] = MINIMUM_ACTIVATION_SECONDS
    subscriber_errors_to_end: Count = 3
    billing_errors_to_end: Count = 5
    billing_pause_hours: Annotated[
        int, Meta(ge=1, le=8760, description="whole hours, from 1 to 8760")
    ] = 24
    validity_minutes: Validity = 240
    push_expiry_minutes: Annotated[
        int, Meta(ge=5, le=43200, description="whole minutes, from 5 to 43200")
    ] = 720


class Catalogue(Struct, frozen=True, kw_only=True):
    country: str
    timezone: str
    stop_words: Words = ("STOP", "LOPETA", "STOPP", "END", "CANCEL", "UNSUBSCRIBE", "QUIT")
    help_words: Words = ("HELP", "OHJE", "INFO")
    limits: Limits = Limits()
    vat_rates: tuple[VatRate, ...] = ()
    gateways: dict[str, Gateway] = {}
    shortcodes: dict[str, Shortcode] = {}
    keywords: dict[str, Keyword] = {}
    channels: dict[str, Channel] = {}

    def tariffs_of(self, service: Service) -> tuple[int, ...]:
        if service.tariffs_cents is None:
            return self.shortcodes[service.shortcode].tariffs_cents
        return service.tariffs_cents

    def gateway_of(self, service: Service) -> str:
        return self.shortcodes[service.shortcode].gateway
