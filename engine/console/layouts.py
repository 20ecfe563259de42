"""What each catalogue form asks, in what order, and in what words.

To add a key to a form, add an `Entry` to a group. Its control and its default come from the
catalogue's model. A key with no entry is not shown, and saving the form keeps it as it is.
"""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from engine.errors import phrase

Kind = Literal[
    "line",
    "sms",
    "texts",
    "list",
    "price",
    "prices",
    "number",
    "hours",
    "time",
    "moment",
    "tick",
    "ticks",
    "implied",
    "choice",
    "ranked",
    "one_of",
]


class Option(Struct, frozen=True):
    """One way of several. Its entries are shown, and count, only while it is chosen."""

    value: str
    label: str
    entries: Sequence["Entry"] = ()
    hint: str = ""


class Entry(Struct, frozen=True):
    key: str
    label: str
    hint: str = ""
    kind: Kind | None = None  # if the key's name and type do not tell it
    options: Sequence[Option] = ()


class Group(Struct, frozen=True):
    title: str
    entries: Sequence[Entry]
    hint: str = ""
    is_folded: bool = False


_STANDARD = phrase("Leave it empty to send the standard text.")
_BY_PARAGRAPH = phrase("Put an empty line between them.")

_SHORTCODE = Entry("shortcode", phrase("Shortcode"), phrase("The number that people text."))
_QUESTION = Entry("confirm_text", phrase("Question that asks for OK"), _STANDARD)
_TIME_TO_ANSWER = Entry("confirm_minutes", phrase("Minutes to answer the question"))
_ALLOWED_HOST = phrase("Whoever runs this installation must have allowed its host.")
_CONTENT_SERVER = Option(
    "content_url",
    phrase("Whatever your own server says"),
    [
        Entry("content_url", phrase("Address of the server"), _ALLOWED_HOST),
        Entry("content_timeout_seconds", phrase("Seconds to wait for the server")),
    ],
)
_SERVER_OR_SCRIPT = replace(
    _CONTENT_SERVER,
    entries=[
        *_CONTENT_SERVER.entries,
        Entry("content_style", phrase("How it is called")),
        Entry(
            "report_url",
            phrase("Address for delivery reports"),
            phrase("Only for a Steam script that does not name one in its answer."),
        ),
    ],
)
_BOOKS = Group(
    phrase("Reports and bookkeeping"),
    [
        Entry(
            "name",
            phrase("Name in reports"),
            phrase("It cannot be changed later. Leave it empty to use the first word."),
            "line",
        ),
        Entry(
            "vat_percent",
            phrase("Special VAT rate, %"),
            phrase("Like 13,5. Leave it empty for the standard rate."),
        ),
        Entry(
            "donation",
            phrase("It is a donation"),
            phrase("It then counts in each donor's yearly total."),
        ),
        Entry("cost_centre", phrase("Cost centre"), phrase("Where the journal books its revenue.")),
        Entry(
            "tariffs_cents",
            phrase("Tariffs of its own"),
            phrase("Only if they differ from the shortcode's. Like 0,95; 2,00"),
        ),
    ],
    is_folded=True,
)

_KEYWORD = [
    Group(
        phrase("How people order it"),
        [
            Entry(
                "words",
                phrase("Words"),
                phrase("What people text to order it. Separate several with commas."),
            ),
            _SHORTCODE,
            Entry(
                "price_cents",
                phrase("Price"),
                phrase("Of one order, in euros with VAT. Leave it empty if it is free."),
            ),
        ],
    ),
    Group(
        phrase("What they get"),
        [
            Entry(
                "source",
                phrase("It answers with"),
                options=[
                    Option(
                        "reply",
                        phrase("The same text each time"),
                        [Entry("reply", phrase("Reply"))],
                    ),
                    Option(
                        "replies",
                        phrase("Several texts, in turn"),
                        [Entry("replies", phrase("Replies in turn"), _BY_PARAGRAPH)],
                    ),
                    _SERVER_OR_SCRIPT,
                ],
            )
        ],
    ),
    Group(
        phrase("Votes and competitions"),
        [
            Entry(
                "options",
                phrase("Options to vote for"),
                phrase("What people write after the keyword. Separate them with commas."),
            ),
            Entry(
                "invalid_reply",
                phrase("Reply to a vote for none of them"),
                phrase("Leave it empty to answer as to any text that is not understood."),
            ),
            Entry(
                "right_answers",
                phrase("Right answers"),
                phrase("Winners are drawn among these. Without options, give every spelling."),
            ),
        ],
        is_folded=True,
    ),
    Group(
        phrase("Opening hours, and a cap for each person"),
        [
            Entry("opens_at", phrase("Opens"), kind="moment"),
            Entry("closes_at", phrase("Closes"), kind="moment"),
            Entry("closed_reply", phrase("Reply while it is closed"), _STANDARD),
            Entry(
                "max_per_subscriber",
                phrase("Most texts from one person"),
                phrase("In one round. Leave it empty for no cap."),
            ),
            Entry("cap_reply", phrase("Reply to a text past that"), _STANDARD),
        ],
        phrase("A text outside the hours or past the cap gets a free reply, and is not counted."),
        is_folded=True,
    ),
    Group(
        phrase("Selling codes"),
        [
            Entry(
                "code_pool",
                phrase("Code pool"),
                phrase(
                    "Name a pool, put {{code}} in the reply, and import the codes after saving."
                ),
            ),
            Entry(
                "empty_reply", phrase("Reply when the codes have run out"), phrase("It is free.")
            ),
        ],
        is_folded=True,
    ),
    Group(
        phrase("Asking before a purchase"),
        [_QUESTION, _TIME_TO_ANSWER],
        phrase(
            "We ask when an order is unclear, or dearer than the shortcode allows without an OK."
        ),
        is_folded=True,
    ),
    Group(
        phrase("Links and binary messages"),
        [
            Entry(
                "wap_url",
                phrase("Link that the phone offers to open"),
                phrase("The reply is then sent as a WAP push."),
            ),
            Entry("udh", phrase("Binary header"), phrase("In hex, with its length byte.")),
            Entry("data", phrase("Binary data"), phrase("In hex. It is sent in place of a reply.")),
        ],
        is_folded=True,
    ),
    _BOOKS,
]

_BY_THE_MESSAGE = Option(
    "messages",
    phrase("For each message"),
    [
        Entry("max_per_day", phrase("Most messages a day")),
        Entry("max_per_week", phrase("Most messages a week")),
        Entry("max_per_month", phrase("Most messages a month")),
    ],
)
_BY_THE_MONTH = Option(
    "monthly_text",
    phrase("Once a month, on their own day"),
    [
        Entry("monthly_text", phrase("Text that charges each month")),
        Entry("monthly_retries", phrase("Further tries if the bill cannot be charged")),
        Entry("retry_days", phrase("Days between tries")),
        Entry("skip_words", phrase("Words that skip a month")),
    ],
    phrase("The first month is charged when they join. Any other push to them is free."),
)

_CHANNEL = [
    Group(
        phrase("How people join"),
        [
            Entry(
                "words",
                phrase("Words"),
                phrase("What people text to join. Separate several with commas."),
            ),
            _SHORTCODE,
            Entry(
                "confirm",
                phrase("Ask for OK before subscribing"),
                phrase("They are shown the price first. A paid channel should always ask."),
            ),
        ],
    ),
    Group(
        phrase("What it costs"),
        [
            Entry(
                "price_cents",
                phrase("Price"),
                phrase("In euros with VAT. Leave it empty if it is free."),
            ),
            Entry("rhythm", phrase("They pay"), options=[_BY_THE_MESSAGE, _BY_THE_MONTH]),
            Entry(
                "client_id",
                phrase("Service id at the gateway"),
                phrase("The vendor gives one for each paid service."),
            ),
        ],
        phrase(
            "Subscribers agree to the price and the caps. A rise applies only to new subscribers."
        ),
    ),
    Group(
        phrase("What they are told"),
        [
            Entry("welcome", phrase("Welcome"), phrase("It must say how to leave.")),
            Entry(
                "goodbye",
                phrase("Goodbye"),
                phrase(
                    "Leave it empty to send the shortcode's reply to STOP, "
                    "or else the standard text."
                ),
            ),
            _QUESTION,
        ],
    ),
    Group(
        phrase("A series of texts"),
        [
            Entry("series", phrase("Texts, from the first to the last"), _BY_PARAGRAPH, "texts"),
            Entry("series_every_days", phrase("Days between texts")),
        ],
        phrase("Each subscriber gets the first when they join, as on a course."),
        is_folded=True,
    ),
    Group(
        phrase("Quiet hours and timing"),
        [
            Entry(
                "send_time",
                phrase("Time of day for a series or a monthly charge"),
                phrase("Like 9:00. Leave it empty for the time at which each one joined."),
                "time",
            ),
            Entry(
                "quiet_hours",
                phrase("Quiet hours"),
                phrase("Like 21:00-08:00. Messages wait until they are over."),
                "hours",
            ),
            _TIME_TO_ANSWER,
            Entry(
                "activation_seconds",
                phrase("Seconds from joining to the first paid message"),
                phrase("The mobile operators demand at least 90."),
            ),
            Entry("push_expiry_minutes", phrase("Minutes that a push may be late")),
            Entry("validity_minutes", phrase("Minutes that the network tries to reach a phone")),
        ],
        is_folded=True,
    ),
    Group(
        phrase("Reminders and length of subscription"),
        [
            Entry("remind_every_days", phrase("Days between reminders")),
            Entry(
                "remind_every_cents",
                phrase("Remind each time they have paid"),
                phrase("In euros, like 20,00."),
            ),
            Entry("reminder", phrase("Reminder"), _STANDARD),
            Entry("reconfirm_after_messages", phrase("Paid messages before asking for OK again")),
            Entry(
                "reconfirm_minutes",
                phrase("Minutes to give that OK"),
                phrase("Without it, the subscription ends."),
            ),
            Entry(
                "term_days",
                phrase("Days that a subscription lasts"),
                phrase("Leave it empty if it lasts until they leave."),
            ),
        ],
        phrase("Reminders are free. None are sent unless you say when."),
        is_folded=True,
    ),
    Group(
        phrase("When messages do not get through"),
        [
            Entry("billing_pause_hours", phrase("Hours to pause after a failed charge")),
            Entry("billing_errors_to_end", phrase("Failed charges in a row that end it")),
            Entry("subscriber_errors_to_end", phrase("Messages to a closed number that end it")),
            Entry(
                "dormant_days",
                phrase("Days without a delivery that end it"),
                phrase("By then the number may have a new owner."),
            ),
        ],
        is_folded=True,
    ),
    Group(
        phrase("Sender"),
        [
            Entry(
                "sender",
                phrase("Sender shown on the phone"),
                phrase(
                    "A number, or up to 11 letters and digits. Leave it empty for the shortcode."
                ),
            ),
            Entry("gateway_greets", phrase("The gateway sends the greetings itself")),
        ],
        is_folded=True,
    ),
    _BOOKS,
]

_DAYS = Entry(
    "repeat",
    phrase("On which days"),
    options=[
        Option("days", phrase("Each week"), [Entry("days", phrase("Weekdays"), kind="ticks")]),
        Option(
            "days_of_month",
            phrase("Each month"),
            [Entry("days_of_month", phrase("Days of the month"), kind="ticks")],
        ),
    ],
)
_TIMES = Entry("times", phrase("Times of day"), phrase("One or several, like 8:30, 18:00."), "line")
_CRON = Entry(
    "cron",
    phrase("Cron expression"),
    phrase(
        "Minute, hour, day, month and weekday, like 30 8 * * MON-FRI. "
        "Separate several with semicolons."
    ),
)

_SCHEDULE = [
    Group(phrase("Who gets it"), [Entry("channel", phrase("Channel"))]),
    Group(
        phrase("When it goes"),
        [
            Entry(
                "timing",
                phrase("Set the slots"),
                options=[
                    Option("days", phrase("By days and times"), [_TIMES, _DAYS]),
                    Option("cron", phrase("With cron (advanced)"), [_CRON]),
                ],
            )
        ],
    ),
    Group(
        phrase("What it sends"),
        [
            Entry(
                "source",
                phrase("Each slot sends"),
                options=[
                    Option(
                        "queue",
                        phrase("The next text from a queue"),
                        [Entry("queue", phrase("Sends from a queue"), kind="implied")],
                        phrase("You fill the queue on the schedule's page."),
                    ),
                    Option(
                        "text", phrase("The same text each time"), [Entry("text", phrase("Text"))]
                    ),
                    Option(
                        "texts",
                        phrase("Several texts, in turn"),
                        [Entry("texts", phrase("Texts in turn"), _BY_PARAGRAPH)],
                    ),
                    _CONTENT_SERVER,
                ],
            )
        ],
    ),
    Group(
        phrase("More settings"),
        [
            Entry(
                "name",
                phrase("Name"),
                phrase("Leave it empty to name it after the channel."),
                "line",
            ),
            Entry(
                "price_cents",
                phrase("Price"),
                phrase("A lower tariff, or 0. Leave it empty for the channel's price."),
            ),
            Entry(
                "grace_minutes",
                phrase("Minutes that a slot may be late"),
                phrase("After a longer outage, the slot is missed."),
            ),
        ],
        is_folded=True,
    ),
]

_BILLING = Entry(
    "billing",
    phrase("What is charged"),
    options=[
        Option(
            "mt",
            phrase("Our reply, when it is delivered"),
            [
                Entry(
                    "tariffs_cents",
                    phrase("Tariffs"),
                    phrase("The prices agreed with the vendor, like 0,95; 2,00"),
                ),
                Entry(
                    "confirm_above_cents",
                    phrase("Ask for OK above"),
                    phrase("A dearer keyword must be confirmed. Leave it empty to sell at once."),
                ),
            ],
            phrase("Each keyword and channel has its own price."),
        ),
        Option(
            "mo",
            phrase("Every text that people send to it"),
            [Entry("price_cents", phrase("Price of every text"), phrase("In euros with VAT."))],
            phrase("The mobile operator charges before the text reaches us, even for a STOP."),
        ),
        Option("free", phrase("Nothing is charged")),
    ],
)

_SHORTCODE_FORM = [
    Group(
        phrase("The number"),
        [
            Entry(
                "name",
                phrase("Number"),
                phrase("Like 16233. Give a long number with its country code, and without the +."),
                "line",
            ),
            Entry("gateway", phrase("Gateway"), phrase("The account that brings its texts.")),
        ],
    ),
    Group(phrase("What it costs"), [_BILLING]),
    Group(
        phrase("Replies to common texts"),
        [
            Entry(
                "unknown_reply",
                phrase("When a text is not understood"),
                phrase("Leave it empty to send nothing."),
            ),
            Entry("help_reply", phrase("When they ask for help"), _STANDARD),
            Entry("stop_reply", phrase("When they send STOP"), _STANDARD),
        ],
        phrase("These replies are free."),
    ),
    Group(
        phrase("Replies when an order is refused"),
        [
            Entry("error_reply", phrase("When something goes wrong")),
            Entry("limit_reply", phrase("When they are over a spending limit")),
            Entry("blocked_reply", phrase("When their number is blocked")),
        ],
        phrase("These replies are free. Leave one empty to send nothing."),
        is_folded=True,
    ),
    Group(
        phrase("Handing unknown words to your script"),
        [
            Entry("unknown_url", phrase("Address of the server"), _ALLOWED_HOST),
            Entry("unknown_style", phrase("How it is called")),
            Entry("unknown_timeout_seconds", phrase("Seconds to wait for the server")),
        ],
        phrase("Its replies are free, whatever price it gives. A STOP is never handed on."),
        is_folded=True,
    ),
]

_NAME = Entry("name", phrase("Name"), phrase("One word, which cannot be changed later."), "line")

_ROUTE = [
    Group(
        phrase("Which numbers"),
        [
            _NAME,
            Entry(
                "prefixes",
                phrase("Numbers that begin with"),
                phrase("Like 372, 35840. Leave it empty for all that no other route has."),
            ),
        ],
        phrase(
            "A route carries only free messages. A paid one always takes its shortcode's gateway."
        ),
    ),
    Group(
        phrase("Which way they go"),
        [
            Entry(
                "gateways",
                phrase("Gateways, in order"),
                phrase("The next is used when those before it are down."),
                "ranked",
            )
        ],
    ),
]

_WEBHOOK = [
    Group(
        phrase("Your server"),
        [
            _NAME,
            Entry("url", phrase("Address of the server"), _ALLOWED_HOST),
        ],
    ),
    Group(phrase("What it is told"), [Entry("events", phrase("Events"), kind="ticks")]),
    Group(
        phrase("More settings"),
        [
            Entry(
                "concurrency",
                phrase("Most calls at once"),
                phrase("With 1, your server gets the events one at a time."),
            )
        ],
        is_folded=True,
    ),
]

LAYOUTS: dict[str, Sequence[Group]] = {
    "keywords": _KEYWORD,
    "channels": _CHANNEL,
    "schedules": _SCHEDULE,
    "shortcodes": _SHORTCODE_FORM,
    "routes": _ROUTE,
    "webhooks": _WEBHOOK,
}
