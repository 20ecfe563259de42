"""The audit log's lines in people's words.

A line is stored in short English, which the API gives out as it is and which can never be changed.
Here each action has a name, and each form that a subject takes has a wording and perhaps a page.
A subject that fits no form, such as a user's name, is shown as it was stored.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from typing import Any
from urllib.parse import quote

from msgspec import Struct

from engine.console.formats import retold
from engine.console.names import NAMES
from engine.errors import Cents, counted, joined, phrase, term
from engine.staff.audit import Line

ACTIONS = {
    "blocked": phrase("Blocked a number"),
    "catalogue applied": phrase("Changed the catalogue"),
    "check started": phrase("Started a check"),
    "codes imported": phrase("Imported codes"),
    "codes released": phrase("Put codes back on sale"),
    "codes withdrawn": phrase("Withdrew codes"),
    "erased": phrase("Erased personal data"),
    "failed over": phrase("Moved to a standby database"),
    "flags dismissed": phrase("Dismissed flags"),
    "gateway probed": phrase("Tried a paused gateway again"),
    "gateway replayed": phrase("Read a gateway's data again"),
    "gateway secrets removed": phrase("Removed a gateway's secrets"),
    "gateway secrets set": phrase("Set a gateway's secrets"),
    "inbox cleared": phrase("Cleared the inbox"),
    "inbox handled": phrase("Handled a text in the inbox"),
    "keyword closed": phrase("Closed a keyword"),
    "keyword opened": phrase("Opened a keyword"),
    "merged": phrase("Merged two forms of a number"),
    "message ordered": phrase("Sent a free message"),
    "month closed": phrase("Closed a month"),
    "month skipped": phrase("Skipped a donor's month"),
    "moved": phrase("Moved the installation"),
    "payment recorded": phrase("Recorded a payment"),
    "promises found broken": phrase("Verified the promises, and found one broken"),
    "promises verified": phrase("Verified the promises"),
    "push cancel": phrase("Cancelled a push"),
    "push ordered": phrase("Ordered a push"),
    "push pause": phrase("Paused a push"),
    "push resume": phrase("Resumed a push"),
    "recovery code used": phrase("Used a recovery code"),
    "recovery codes renewed": phrase("Made new recovery codes"),
    "refund approved": phrase("Approved a refund"),
    "refund declined": phrase("Declined a refund"),
    "refund recorded": phrase("Recorded a refund"),
    "refund requested": phrase("Asked for a refund"),
    "restored": phrase("Restored a backup"),
    "round begun": phrase("Began a round"),
    "round frozen": phrase("Froze a round"),
    "sending paused": phrase("Paused all sending"),
    "sending resumed": phrase("Resumed sending"),
    "settled as billed": phrase("Settled charges as billed"),
    "settled as failed": phrase("Settled charges as failed"),
    "sign-in ended": phrase("Ended a sign-in"),
    "sign-in code failed": phrase("Gave a wrong sign-in code"),
    "sign-in throttled": phrase("Was made to wait after failed sign-ins"),
    "sign-in failed": phrase("Failed to sign in"),
    "sign-in failures left out": phrase("Too many failed sign-ins to list"),
    "signed in": phrase("Signed in to the console"),
    "statement imported": phrase("Imported a statement"),
    "subscribers imported": phrase("Imported subscribers"),
    "text edited": phrase("Edited a queued text"),
    "text moved": phrase("Moved a queued text"),
    "text removed": phrase("Removed a queued text"),
    "texts added": phrase("Added texts to a queue"),
    "token created": phrase("Made an API token"),
    "token revoked": phrase("Revoked an API token"),
    "two-factor made optional": phrase("Made two-factor sign-in optional"),
    "two-factor required": phrase("Required two-factor sign-in"),
    "two-factor turned off": phrase("Turned two-factor sign-in off"),
    "two-factor turned on": phrase("Turned two-factor sign-in on"),
    "unblocked": phrase("Lifted a block"),
    "unsubscribed": phrase("Unsubscribed a number"),
    "user changed": phrase("Changed a user"),
    "user created": phrase("Added a user"),
    "user removed": phrase("Removed a user"),
    "webhook replayed": phrase("Sent a webhook's events again"),
    "winners drawn": phrase("Drew winners"),
}


class Told(Struct, frozen=True):
    actor: str
    action: str
    subject: str
    path: str | None = None  # of the subject's page
    subscriber_id: int | None = None
    verbatim: str = ""  # a failover's counts, as they were logged


class _Form(Struct, frozen=True):
    """The pattern's groups fill the path, and are the arguments of `words`."""

    pattern: str
    words: Callable[..., str]
    path: str | None = None


_ID, _COUNT, _NAME = r"(?P<id>\d+)", r"(?P<count>\d+)", r"(?P<name>\S+)"
_AMOUNT, _MONTH = r"(?P<amount>-?\d+,\d\d)\s€", r"(?P<month>\d{4}-\d\d)"
_WHO, _ROLE = r"subscriber (?P<subscriber>\d+)", "(?P<role>admin|operator|finance|support)"

_MOST_NAMES = 6

_READERS: dict[str, Callable[[str], object]] = {
    "count": int,
    "amount": lambda text: Cents(text.replace(",", "")),
    "month": lambda text: date.fromisoformat(f"{text}-01"),
    "day": date.fromisoformat,
    "role": lambda text: term(text, "role"),
    "flag": lambda text: term(text, "flag"),
}


def _codes(count: int, name: str) -> str:
    return counted("{count} code, pool {name}", "{count} codes, pool {name}", count, name=name)


def _revision(**parts: str) -> str:
    """With the names of the items that changed. The revision's own page has the rest."""
    names = re.findall(
        rf"(?:^|; )[-+~] (?:{'|'.join(NAMES['section'])})\.([\w-]+)", parts["changes"]
    )
    names = list(dict.fromkeys(names))
    shown = ", ".join(names[:_MOST_NAMES]) + "…" * (len(names) > _MOST_NAMES)
    return joined([phrase("Revision {id}", id=parts["id"]), shown], ": ")


def _user(name: str, role: str | None, password: str | None) -> str:
    return joined([name, role, password and phrase("with a new password")], ", ")


_FORMS = (
    _Form(rf"{_WHO}(?: from everything)?", lambda: ""),
    _Form(rf"subscriber \d+ into {_WHO}", lambda: ""),
    _Form(rf"{_WHO} from {_NAME}", lambda name: phrase("from the channel {name}", name=name)),
    _Form(
        rf"{_COUNT} subscribers", lambda count: counted("{count} number", "{count} numbers", count)
    ),
    _Form(
        rf"{_COUNT} to {_NAME}, import \d+",
        lambda **it: counted("{count} number to {name}", "{count} numbers to {name}", **it),
    ),
    _Form(rf"revision {_ID}: (?P<changes>.*)", _revision, "/revisions/{id}"),
    _Form(rf"message {_ID}", lambda **it: phrase("Message {id}", **it), "/messages/{id}"),
    _Form(rf"push {_ID}", lambda **it: phrase("Push {id}", **it), "/pushes/{id}"),
    _Form(
        rf"push {_ID} to {_NAME}", lambda **it: phrase("Push {id} to {name}", **it), "/pushes/{id}"
    ),
    _Form(rf"charge {_ID}", lambda **it: phrase("Charge {id}", **it), "/charges/{id}"),
    _Form(r"charge (?P<ids>[\d, ]+)", lambda **it: phrase("Charges {ids}", **it)),
    _Form(
        rf"{_AMOUNT} of charge {_ID}",
        lambda **it: phrase("{amount} of charge {id}", **it),
        "/charges/{id}",
    ),
    _Form(
        rf"statement {_ID}", lambda **it: phrase("Statement {id}", **it), "/finance/statements/{id}"
    ),
    _Form(
        rf"request {_ID}(?:, {_AMOUNT})?",
        lambda **it: joined([phrase("Request {id}", id=it["id"]), it["amount"]], ", "),
        "/refund-requests/{id}",
    ),
    _Form(
        rf"round {_ID} of {_NAME}",
        lambda **it: phrase("{name}, round {id}", **it),
        "/keywords/{name}",
    ),
    _Form(_MONTH, lambda month: phrase("The books of {month:%Y-%m}", month=month)),
    _Form(rf"{_AMOUNT} for {_MONTH}", lambda **it: phrase("{amount} for {month:%Y-%m}", **it)),
    _Form(rf"{_COUNT} (?:to|unsold, from|given, from) pool (?P<name>.+)", _codes),
    _Form(
        rf"{_COUNT} to schedule {_NAME}",
        lambda **it: counted(
            "{count} text for the schedule {name}", "{count} texts for the schedule {name}", **it
        ),
    ),
    _Form(rf"text \d+ of schedule {_NAME}", lambda **it: phrase("In the schedule {name}", **it)),
    _Form(
        rf"{_COUNT} texts from before (?P<day>[\d-]+)",
        lambda **it: counted(
            "{count} text from before {day}", "{count} texts from before {day}", **it
        ),
    ),
    _Form(
        rf"{_COUNT} events to {_NAME}",
        lambda **it: counted("{count} event to {name}", "{count} events to {name}", **it),
    ),
    _Form(r"from (?P<address>\S+)", lambda **it: phrase("From the address {address}", **it)),
    _Form(
        r"(?P<name>.+), from (?P<address>\S+)",
        lambda **it: phrase("As {name}, from the address {address}", **it),
    ),
    _Form(rf"sign-in {_ID}", lambda **it: phrase("Sign-in {id}", **it)),
    _Form(rf"(?P<flag>[a-z_]+): {_COUNT}", lambda flag, count: joined([flag, count], ": ")),
    _Form(r"the backup of (?P<when>.+)", lambda **it: phrase("The backup of {when}", **it)),
    _Form("all months", lambda: phrase("All months")),
    _Form("the doctor", lambda: phrase("Doctor")),
    _Form("the five promises", lambda: phrase("The five promises")),
    _Form(r"(?P<name>\S+): password", lambda **it: phrase("The password of {name}", **it)),
    _Form(r"(?P<name>\S+): token", lambda **it: phrase("The callback token of {name}", **it)),
    _Form(
        r"(?P<name>\S+): (?:\w*password|token|, )*",
        lambda **it: phrase("The secrets of {name}", **it),
    ),
    _Form("nothing was lost", lambda: phrase("Nothing was lost")),
    _Form(r"(?P<verbatim>\w+: \d+(?:, \w+: \d+)+)", lambda: ""),
    _Form(rf"(?P<name>[^,]+)(?=,)(?:, {_ROLE})?(?P<password>, new password)?", _user),
)


def actor(name: str) -> str:
    if name.startswith("token "):
        return phrase("API token {name}", name=name.removeprefix("token "))
    return {"piippu": "Piippu", "the demo": phrase("The demo")}.get(name, name)


def action(name: str) -> str:
    return ACTIONS.get(name, name)


def tell(line: Line) -> Told:
    who, what = actor(line.actor), action(line.action)
    for form in _FORMS:
        if found := re.fullmatch(form.pattern, line.subject, re.DOTALL):
            with suppress(ValueError):  # a name may happen to look like a month
                return _in_form(who, what, form, found.groupdict())
    is_our_reason = line.action in ("sending paused", "sending resumed")
    return Told(who, what, retold(line.subject) if is_our_reason else line.subject)


def _in_form(who: str, what: str, form: _Form, parts: dict[str, Any]) -> Told:
    subscriber, verbatim = parts.pop("subscriber", None), parts.pop("verbatim", "")
    values = {name: text and _READERS.get(name, str)(text) for name, text in parts.items()}
    in_path = {name: quote(text or "", "") for name, text in parts.items()}
    path = form.path and form.path.format_map(in_path)
    return Told(who, what, form.words(**values), path, subscriber and int(subscriber), verbatim)
