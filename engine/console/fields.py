"""The forms of the catalogue's items: their fields, and reading what was typed into them."""

import re
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin

from msgspec import NODEFAULT, Struct
from msgspec.structs import fields

from billing.money import with_comma
from engine.catalogue.model import (
    EVENT_NAMES,
    SILENT,
    Catalogue,
    Channel,
    Keyword,
    Route,
    Schedule,
    Shortcode,
    Webhook,
)
from engine.errors import Refusal
from engine.files.cells import cents_in
from engine.gateways.kinds import KINDS
from engine.gateways.settings import Gateway
from engine.services.editing import Section

Kind = Literal["line", "sms", "texts", "list", "price", "prices", "number", "tick", "choice"]


class Field(Struct, frozen=True):
    key: str
    label: str
    hint: str
    kind: Kind
    is_main: bool
    default: str
    choices: list[str]


# What a form shows first, in order. The other keys are under "More".
_MAIN = {
    "keywords": ("words", "shortcode", "price_cents", "reply"),
    "channels": ("words", "shortcode", "price_cents", "client_id", "welcome", "goodbye", "confirm"),
    "shortcodes": (
        "gateway",
        "billing",
        "tariffs_cents",
        "price_cents",
        "unknown_reply",
        "help_reply",
        "error_reply",
    ),
    "schedules": ("channel", "cron", "text", "queue"),
    "gateways": ("kind", "url", "login", "allow_from", "free_client_id"),
    "routes": ("prefixes", "gateways"),
    "webhooks": ("url", "events", "concurrency"),
}
_SAID = {
    "words": ("Words", "What people text. Separate several with commas."),
    "price_cents": ("Price", "With VAT, like 2,00. Empty means free."),
    "schedules.price_cents": ("Price", "Empty means the channel's."),
    "shortcodes.price_cents": ("Price of every message", "Only where billing is mo."),
    "tariffs_cents": ("Tariffs", "The prices agreed with the vendor, like 0,95; 2,00"),
    "reply": ("Reply", "{args} is what followed the keyword."),
    "replies": ("Replies in turn", "In place of the reply. Put an empty line between them."),
    "texts": ("Texts in turn", "In place of the text. Put an empty line between them."),
    "welcome": ("Welcome", "It must say how to leave. {terms} gives the price and frequency."),
    "confirm": ("Ask for OK before subscribing", ""),
    "confirm_text": ("The question that asks for OK", "Empty means the standard one."),
    "confirm_above_cents": ("Ask for OK above", "Dearer keywords must be confirmed."),
    "client_id": ("Client id", "The vendor's name for this service."),
    "billing": ("Billing", "mt: the reply charges. mo: the incoming message does."),
    "stop_reply": ("Stop reply", "Empty means the standard one."),
    "help_reply": ("Help reply", "Empty means the standard one."),
    "dormant_days": ("Dormant days", "A paid subscription ends if nothing reaches it for so long."),
    "same_text_and_time_is_repeat": (
        "The same text at the same time is one SMS",
        "Ask the vendor.",
    ),
    "cron": ("When", "Minute, hour, day, month and weekday, like 30 8 * * MON-FRI"),
    "queue": ("Send prepared texts from a queue", ""),
    "content_url": ("Content URL", "Your own server gives the text."),
    "code_pool": ("Code pool", "The reply's {code} comes from it."),
    "options": ("Vote options", "Separate them with commas."),
    "vat_percent": ("Own VAT, %", "Like 13,5. Empty means the standard rate."),
    "cost_centre": ("Cost centre", "Where the journal books its revenue."),
    "wap_url": ("WAP link", ""),
    "udh": ("Binary header", "In hex."),
    "data": ("Binary data", "In hex."),
    "quiet_hours": ("Quiet hours", "Like 21:00-08:00"),
    "remind_every_cents": ("Remind every", "An amount, like 20,00"),
    "gateway_greets": ("The gateway sends the welcome and goodbye", ""),
    "prefixes": ("Number prefixes", "Like 372, 35840. Empty means all that no other route has."),
    "gateways": ("Gateways", "In order. The next is used when those before it are down."),
    "rate_per_second": ("SMS a second, at most", "0 means no limit."),
    "senders": ("Senders agreed with the vendor", "Empty means any."),
    "url": ("URL", ""),
    "allow_from": ("Allowed addresses", "The vendor's networks, like 192.0.2.0/28"),
    "free_client_id": ("Free client id", "A service priced at zero, for notices."),
    "concurrency": ("Calls at once", "1 posts the events one at a time"),
    "events": ("Events", f"Empty means all: {', '.join(EVENT_NAMES)}"),
}
_MODELS: dict[str, type[Struct]] = {
    "keywords": Keyword,
    "channels": Channel,
    "shortcodes": Shortcode,
    "schedules": Schedule,
    "routes": Route,
    "webhooks": Webhook,
}


def fields_of(section: Section, catalogue: Catalogue, gateway_kind: str = "") -> list[Field]:
    model = _MODELS.get(section) or KINDS.get(gateway_kind, KINDS["steam"]).settings
    choices = {
        "shortcode": list(catalogue.shortcodes),
        "gateway": list(catalogue.gateways),
        "channel": list(catalogue.channels),
        "kind": [gateway_kind if gateway_kind in KINDS else "steam"],
    }
    is_called = issubclass(model, Gateway) and model.traits.has_callbacks
    main, found = _MAIN[section], []
    for field in sorted(
        (each for each in fields(model) if each.name != SILENT),
        key=lambda f: main.index(f.name) if f.name in main else len(main),
    ):
        key, plain = field.name, (field.name.replace("_", " ").capitalize(), "")
        label, hint = _SAID.get(f"{section}.{key}") or _SAID.get(key, plain)
        if get_origin(field.type) is Literal:  # the default is the first
            choices[key] = list(get_args(field.type))
        kind = "choice" if key in choices else _kind(key, str(field.type))
        has_default = (
            field.default is not NODEFAULT and field.default and kind in ("number", "line")
        )
        default = str(field.default) if has_default else ""
        found.append(
            Field(
                key,
                label,
                hint,
                kind,
                key in main and (key != "allow_from" or is_called),
                default,
                choices.get(key, []),
            )
        )
    return found


def _kind(key: str, annotation: str) -> Kind:
    if key.endswith("_cents"):
        return "prices" if key == "tariffs_cents" else "price"
    if key.endswith(("reply", "text", "welcome", "goodbye", "reminder")):
        return "sms"
    if "tuple" in annotation:
        return "texts" if key in ("replies", "texts") else "list"
    if "bool" in annotation:
        return "tick"
    return "number" if re.search(r"\[(int|float),", annotation) else "line"


def as_typed(field: Field, value: Any) -> str:
    if value is None or value is False:
        return ""
    match field.kind:
        case "price":
            return with_comma(value)
        case "prices":
            return "; ".join(map(with_comma, value))
        case "list" | "texts":
            return (", " if field.kind == "list" else "\n\n").join(value)
    return "on" if value is True else str(value)


def read_form(
    form_fields: list[Field], typed: Mapping[str, str], before: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, str]]:
    """The values, and each field's fault. A field left as it was keeps its value exactly."""
    values, faults = {}, {}
    for field in form_fields:
        text = typed.get(field.key, "")
        try:
            if field.key in before and text == as_typed(field, before[field.key]):
                values[field.key] = before[field.key]
            elif text.strip():
                values[field.key] = _value(field.kind, text.strip())
        except Refusal as refusal:
            faults[field.key] = str(refusal)
    return values, faults


def _value(kind: Kind, text: str) -> Any:
    match kind:
        case "price":
            return cents_in(text)
        case "prices":
            return [
                cents_in(each) for each in re.split(r"[,;]?\s+|;", text.replace("€", "")) if each
            ]
        case "list" | "texts":
            items = re.split(r"[,\n]" if kind == "list" else r"\n\s*\n", text)
            return list(filter(None, map(str.strip, items)))
        case "number" if re.fullmatch(r"-?[0-9]{1,15}([.,][0-9]{1,6})?", text):
            return float(text.replace(",", ".")) if re.search("[.,]", text) else int(text)
    return True if kind == "tick" else text
