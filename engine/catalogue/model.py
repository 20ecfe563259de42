"""The catalogue's keys, their defaults and their bounds. docs/catalogue.md says what they mean.

A description completes the sentence "It must be …" in an error.
"""

import unicodedata
from datetime import date, datetime
from typing import Annotated, Literal, NamedTuple, get_args

from msgspec import Meta, Struct

from billing.money import basis_points
from billing.tariffs import allowed_prices
from engine.gateways.settings import Gateway, Line, Validity
from engine.sms.parts import with_plain_punctuation
from subscriptions.consent import MINIMUM_ACTIVATION_SECONDS
from subscriptions.machine import Terms

MAX_PRICE_CENTS = 100_000

# Left out, these texts have a standard one. The field `silent` names those that the file sets to
# "", and is no key of its own.
SILENT, WITH_A_STANDARD_TEXT = "silent", ("stop_reply", "help_reply", "goodbye")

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
Options = Annotated[
    tuple[Word, ...], Meta(max_length=500, description='a list of up to 500, like ["1", "2"]')
]
Minutes = Annotated[int, Meta(ge=1, le=10080, description="whole minutes, from 1 to 10080")]
Days = Annotated[int, Meta(ge=1, le=3660, description="whole days, from 1 to 3660")]
KeptDays = Annotated[int, Meta(ge=7, le=36600, description="whole days, from 7 to 36600")]
Messages = Annotated[int, Meta(ge=1, le=10000, description="a whole number from 1 to 10000")]
Texts = Annotated[tuple[str, ...], Meta(max_length=1000, description="a list of up to 1000 texts")]
Url = Annotated[str, Meta(max_length=2000, description="an address of up to 2000 characters")]
Timeout = Annotated[float, Meta(ge=0.1, le=25, description="seconds, from 0.1 to 25")]
Hours = Annotated[
    str,
    Meta(
        pattern=r"\A((?:[01][0-9]|2[0-3]):[0-5][0-9])-(?!\1)(?:[01][0-9]|2[0-3]):[0-5][0-9]\Z",
        description='two different times of day, like "21:00-08:00"',
    ),
]
TimeOfDay = Annotated[
    str,
    Meta(pattern=r"\A(?:[01][0-9]|2[0-3]):[0-5][0-9]\Z", description='a time of day, like "09:00"'),
]
EventName = Literal[
    "charge.billed",
    "charge.failed",
    "charge.refunded",
    "subscription.started",
    "subscription.ended",
    "message.received",
]
EVENT_NAMES: tuple[EventName, ...] = get_args(EventName)
ContentStyle = Literal["piippu", "steam", "kannel"]


class ContentSource(NamedTuple):
    url: str
    style: ContentStyle
    timeout_seconds: float
    report_url: str | None = None


class Limits(Struct, frozen=True, kw_only=True):
    per_charge_cents: Ceiling = 5000
    per_month_cents: Ceiling = 30000
    per_day_cents: Ceiling | None = None


class VatRate(Struct, frozen=True, kw_only=True):
    since: date
    percent: Percent


class RevenueShare(Struct, frozen=True, kw_only=True):
    since: date
    price_cents: Cents | None = None
    operator: Line | None = None
    percent: Percent | None = None
    payout_cents: Cents | None = None


class Company(Struct, frozen=True, kw_only=True):
    name: Line = ""
    business_id: Line = ""
    address: Line = ""


class RateAccounts(Struct, frozen=True, kw_only=True):
    """For the sales at one VAT rate. What is left out is as in `Accounts`."""

    percent: Percent
    revenue: Line = ""
    vat: Line = ""
    vat_code: Line = ""


class Accounts(Struct, frozen=True, kw_only=True):
    receivable: Line = "1700"
    revenue: Line = "3000"
    vat: Line = "2939"
    vat_code: Line = ""
    rates: tuple[RateAccounts, ...] = ()
    method: Literal["gross", "commission", "share"] = "gross"
    commission: Line = "4450"
    commission_vat: Line = "1763"
    commission_vat_code: Line = ""
    gateway_vat_percent: Percent | None = None
    statement_includes_vat: bool = False
    netvisor_voucher_class: Line = "Tuodut tapahtumat"
    netvisor_dimension: Line = "Kustannuspaikka"


class Retention(Struct, frozen=True, kw_only=True):
    texts_days: KeptDays | None = None
    raw_days: KeptDays | None = None
    webhooks_days: KeptDays = 30  # of events that have been delivered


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
    blocked_reply: str = ""
    confirm_above_cents: Cents | None = None
    unknown_url: Url | None = None
    unknown_style: ContentStyle = "steam"
    unknown_timeout_seconds: Timeout = 5
    silent: tuple[str, ...] = ()

    @property
    def content_source(self) -> ContentSource:
        url = self.unknown_url or ""
        return ContentSource(url, self.unknown_style, self.unknown_timeout_seconds)


class Service(Struct, frozen=True, kw_only=True):
    shortcode: str
    words: Words
    price_cents: Cents = 0
    tariffs_cents: Tariffs | None = None
    vat_percent: Percent | None = None
    cost_centre: Line = ""
    donation: bool = False
    confirm_text: str = ""
    confirm_minutes: Minutes = 60

    @property
    def own_vat_basis_points(self) -> int | None:
        return None if self.vat_percent is None else basis_points(self.vat_percent)


class Keyword(Service, frozen=True, kw_only=True):
    reply: str = ""
    replies: Texts = ()
    content_url: Url | None = None
    content_timeout_seconds: Timeout = 5
    content_style: ContentStyle = "piippu"
    report_url: Url | None = None
    code_pool: Line | None = None
    empty_reply: str = ""
    options: Options = ()
    invalid_reply: str = ""
    right_answers: Options = ()
    opens_at: datetime | None = None
    closes_at: datetime | None = None
    closed_reply: str = ""
    max_per_subscriber: Messages | None = None
    cap_reply: str = ""
    wap_url: str = ""
    udh: str = ""
    data: str = ""

    @property
    def content_source(self) -> ContentSource:
        url, seconds = self.content_url or "", self.content_timeout_seconds
        return ContentSource(url, self.content_style, seconds, self.report_url)

    @property
    def choices(self) -> tuple[str, ...]:
        """What its texts are counted by. Empty if it is neither a vote nor a competition."""
        return self.options or self.right_answers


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
    dormant_days: Days = 120
    validity_minutes: Validity = 240
    push_expiry_minutes: Annotated[
        int, Meta(ge=5, le=43200, description="whole minutes, from 5 to 43200")
    ] = 720
    quiet_hours: Hours | None = None
    max_per_day: Messages | None = None
    max_per_week: Messages | None = None
    max_per_month: Messages | None = None
    confirm: bool = False
    term_days: Days | None = None
    reconfirm_after_messages: Messages | None = None
    reconfirm_minutes: Minutes = 4320
    remind_every_days: Days | None = None
    remind_every_cents: (
        Annotated[int, Meta(ge=1, le=10**8, description="whole cents, from 1 to 100000000")] | None
    ) = None
    reminder: str = ""
    monthly_text: str = ""
    monthly_retries: Annotated[int, Meta(ge=0, le=5, description="a whole number from 0 to 5")] = 2
    retry_days: Annotated[int, Meta(ge=1, le=20, description="whole days, from 1 to 20")] = 3
    skip_words: Words = ("SKIP", "OHITA")
    series: Texts = ()
    series_every_days: Annotated[int, Meta(ge=1, le=90, description="whole days, from 1 to 90")] = 1
    send_time: TimeOfDay | None = None
    silent: tuple[str, ...] = ()

    @property
    def has_own_clock(self) -> bool:
        """Whether it sends by each subscriber's own clock."""
        return bool(self.monthly_text or self.series)

    @property
    def push_price_cents(self) -> int:
        """Of a push to everyone, unless that gives another. A monthly donor gets those free."""
        return 0 if self.monthly_text else self.price_cents

    def terms(self, revision: int) -> Terms:
        caps = self.max_per_day, self.max_per_week, self.max_per_month
        return Terms(self.price_cents, revision, *caps, self.term_days, bool(self.monthly_text))


class Schedule(Struct, frozen=True, kw_only=True):
    channel: str
    cron: Line
    text: str = ""
    texts: Texts = ()
    queue: bool = False
    content_url: Url | None = None
    content_timeout_seconds: Timeout = 5
    price_cents: Cents | None = None
    grace_minutes: Minutes = 60


class Webhook(Struct, frozen=True, kw_only=True):
    url: Url
    events: Annotated[
        tuple[EventName, ...],
        Meta(min_length=1, description=f"a list of some of {', '.join(EVENT_NAMES)}"),
    ] = EVENT_NAMES
    concurrency: Annotated[int, Meta(ge=1, le=200, description="a whole number from 1 to 200")] = 40


class Route(Struct, frozen=True, kw_only=True):
    prefixes: Annotated[
        tuple[Annotated[str, Meta(pattern=r"\A[1-9][0-9]{0,14}\Z")], ...],
        Meta(max_length=1000, description='a list of digits in quotes, without + or 00: ["372"]'),
    ] = ()
    gateways: Annotated[
        tuple[Line, ...],
        Meta(min_length=1, max_length=10, description='a list of 1 to 10 names, like ["telia"]'),
    ]


class Catalogue(Struct, frozen=True, kw_only=True):
    country: str
    timezone: str
    stop_words: Words = ("STOP", "LOPETA", "STOPP", "END", "CANCEL", "UNSUBSCRIBE", "QUIT")
    help_words: Words = ("HELP", "OHJE", "INFO")
    language: Literal["fi", "sv", "en", "et"] | None = None
    helpline: Annotated[
        str,
        Meta(pattern=r"\A[^\x00-\x1f\x7f]{0,80}\Z", description="one line of up to 80 characters"),
    ] = ""
    plain_punctuation: bool = False
    limits: Limits = Limits()
    vat_rates: tuple[VatRate, ...] = ()
    revenue_shares: tuple[RevenueShare, ...] = ()
    company: Company = Company()
    accounts: Accounts = Accounts()
    retention: Retention = Retention()
    gateways: dict[str, Gateway] = {}
    routes: dict[str, Route] = {}
    shortcodes: dict[str, Shortcode] = {}
    keywords: dict[str, Keyword] = {}
    channels: dict[str, Channel] = {}
    schedules: dict[str, Schedule] = {}
    webhooks: dict[str, Webhook] = {}

    def outgoing(self, text: str) -> str:
        """An `a` with separate dots is the same as `ä`, but would force UCS-2."""
        text = unicodedata.normalize("NFC", text)
        return with_plain_punctuation(text) if self.plain_punctuation else text

    def prices_of(self, service: Service) -> list[int]:
        own_vat = service.vat_percent is not None
        return allowed_prices(service.price_cents, self.tariffs_of(service), own_vat=own_vat)

    def push_prices_of(self, channel: Channel) -> list[int]:
        return [0] if channel.monthly_text else self.prices_of(channel)

    def tariffs_of(self, service: Service) -> tuple[int, ...]:
        if service.tariffs_cents is None:
            return self.shortcodes[service.shortcode].tariffs_cents
        return service.tariffs_cents

    def slot_price_cents(self, schedule: Schedule) -> int:
        own_cents = schedule.price_cents
        return self.channels[schedule.channel].push_price_cents if own_cents is None else own_cents

    def gateway_of(self, service: Service) -> str:
        return self.shortcodes[service.shortcode].gateway
