"""A gateway's keys as a form: their words, their groups, and reading what was typed."""

import re
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin

from msgspec import NODEFAULT, Struct
from msgspec.structs import FieldInfo, fields

from engine.errors import phrase
from engine.gateways.kinds import KINDS

Group = Literal["account", "mail", "sending", "receiving", "protocol"]
Control = Literal["line", "list", "number", "tick", "choice"]


class Words(Struct, frozen=True):
    group: Group
    label: str
    hint: str = ""


class Field(Struct, frozen=True):
    key: str
    words: Words
    control: Control
    default: str  # as it would be typed
    is_required: bool
    choices: list[tuple[str, str]]  # empty words: the value is the name of an encoding


# In the form's order.
WORDS = {
    "url": Words("account", phrase("The gateway's address")),
    "login": Words("account", phrase("Login"), phrase("The account's name at the vendor.")),
    "allow_from": Words(
        "account",
        phrase("The vendor's IP addresses"),
        phrase(
            "Only these may call Piippu, like 192.0.2.0/28, with commas between. "
            "Empty lets in only this machine."
        ),
    ),
    "free_client_id": Words(
        "account",
        phrase("Client id for free messages"),
        phrase(
            "The vendor's name for a service priced at zero. "
            "Reminders and support's replies cannot go without it."
        ),
    ),
    "transport": Words("mail", phrase("How messages are sent")),
    "mail_url": Words(
        "mail", phrase("Your mail server"), phrase("Like smtp://mail.example.com:587.")
    ),
    "mail_from": Words("mail", phrase("Send mail from")),
    "mail_to": Words("mail", phrase("Send mail to"), phrase("The vendor gives you this.")),
    "mail_reply_to": Words("mail", phrase("Where the vendor mails its answers")),
    "mail_login": Words("mail", phrase("Login at your mail server")),
    "rate_per_second": Words(
        "sending", phrase("The most SMS in a second"), phrase("0 means no limit.")
    ),
    "senders": Words(
        "sending",
        phrase("Senders agreed with the vendor"),
        phrase("With commas between. Empty allows any."),
    ),
    "connections": Words("sending", phrase("Connections at once")),
    "connection_limit": Words("sending", phrase("Connections that the account allows")),
    "window": Words("sending", phrase("Unanswered requests on one connection, at most")),
    "recipients_per_call": Words("sending", phrase("Recipients in one request, at most")),
    "timeout_seconds": Words("sending", phrase("Seconds to wait for an answer")),
    "validity_minutes": Words("sending", phrase("Minutes that a message may take to arrive")),
    "outage_wait_seconds": Words(
        "sending",
        phrase("Seconds to hold paid messages after an outage"),
        phrase("So that STOPs sent during the outage can arrive first."),
    ),
    "low_credits": Words("sending", phrase("Warn when credits fall below")),
    "poll_seconds": Words("receiving", phrase("Seconds between asking for new texts")),
    "listen": Words(
        "receiving",
        phrase("Where the mobile operator connects to us"),
        phrase("Like 0.0.0.0:10000. Empty if it does not."),
    ),
    "reports": Words("receiving", phrase("Which delivery reports to fetch")),
    "reports_on": Words("receiving", phrase("A long message gets a report on")),
    "notification_type": Words(
        "receiving",
        phrase("Which reports to ask for"),
        phrase("The sum of 1 for delivered, 2 for failed and 4 for waiting."),
    ),
    "report_grace_minutes": Words("receiving", phrase("Further minutes to wait for a report")),
    "country": Words(
        "receiving",
        phrase("Country of numbers that come without a country code"),
        phrase("Two letters, like EE."),
    ),
    "timezone": Words("receiving", phrase("Time zone of the gateway's timestamps")),
    "same_text_and_time_is_repeat": Words(
        "receiving",
        phrase("The same text at the same time is one SMS"),
        phrase("Ask the vendor whether a repeat can come under a new id."),
    ),
    "charset": Words("protocol", phrase("Character set of the vendor's callbacks")),
    "udh_header": Words("protocol", phrase("How a binary message's header is written")),
    "https_lite": Words("protocol", phrase("Have Steam check our certificate less strictly")),
    "unicode_methods": Words("protocol", phrase("Send special characters by the Unicode methods")),
    "keepalive_seconds": Words("protocol", phrase("Seconds between keep-alive requests")),
    "bind": Words("protocol", phrase("How connections are used")),
    "system_type": Words("protocol", phrase("System type to log in with")),
    "long_messages": Words("protocol", phrase("How long messages are sent")),
    "id_format": Words("protocol", phrase("How message ids are written")),
    "default_alphabet": Words("protocol", phrase("The message centre's default alphabet")),
}
_CHOICES = {
    "post": phrase("By HTTP POST"),
    "get": phrase("By HTTP GET, with the password in the URL"),
    "smtp": phrase("By e-mail"),
    "all": phrase("All of the account's"),
    "by_id": phrase("Only those on our own messages"),
    "none": phrase("None at all"),
    "each_part": phrase("Each part"),
    "one_part": phrase("Only one part"),
    "url": phrase("URL-encoded"),
    "hex": phrase("In hexadecimal"),
    "transceiver": phrase("Each both sends and receives"),
    "pair": phrase("A separate one receives"),
    "udh": phrase("In parts"),
    "payload": phrase("In one piece"),
    "same": phrase("Alike in answers and reports"),
    "hex_then_decimal": phrase("Hexadecimal in answers, decimal in reports"),
    "decimal_then_hex": phrase("Decimal in answers, hexadecimal in reports"),
}


def fields_of(kind: str) -> list[Field]:
    model = KINDS[kind].settings
    own = {each.name: each for each in fields(model)}
    if not (model.traits.has_callbacks or "listen" in own):
        del own["allow_from"]  # nobody calls us
    return [_field(own[key]) for key in WORDS if key in own]


def _field(info: FieldInfo) -> Field:
    values = get_args(info.type) if get_origin(info.type) is Literal else ()
    is_required = info.default is NODEFAULT
    return Field(
        key=info.name,
        words=WORDS[info.name],
        control="choice" if values else _control_for(info.default),
        default="" if is_required else as_typed(info.default),
        is_required=is_required,
        choices=[(each, _CHOICES.get(each, "")) for each in values],
    )


def _control_for(default: object) -> Control:
    match default:
        case bool():
            return "tick"
        case int() | float():
            return "number"
        case tuple():
            return "list"
    return "line"


def as_typed(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(value)
    return "on" if value is True else "" if value is None or value is False else str(value)


def read_form(kind: str, typed: Mapping[str, str], before: Mapping[str, Any]) -> dict[str, Any]:
    """What was left as it was keeps its value exactly. The catalogue's checks judge the rest."""
    form_fields = {each.key: each for each in fields_of(kind)}
    unshown = set(KINDS[kind].settings.__struct_fields__) - form_fields.keys()
    values = {key: value for key, value in before.items() if key in unshown} | {"kind": kind}
    for key, field in form_fields.items():
        text = typed.get(key, "")
        if key in before and text == as_typed(before[key]):
            values[key] = before[key]
        elif field.is_required or text.strip() not in ("", field.default):
            values[key] = _value(field.control, text.strip())
    return values


def _value(control: Control, text: str) -> Any:
    if control == "list":
        return list(filter(None, map(str.strip, text.split(","))))
    if control == "number" and re.fullmatch(r"-?[0-9]{1,15}([.,][0-9]{1,6})?", text):
        return float(text.replace(",", ".")) if re.search("[.,]", text) else int(text)
    return True if control == "tick" else text
