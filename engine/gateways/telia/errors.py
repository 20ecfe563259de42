"""Telia's error sentences, which REST and SOAP share."""

from enum import Enum, auto

from engine.errors import flat_phrase
from engine.gateways.adapter import Call, NotSent, Outcome, Result, Scope, Trouble, for_all, refusal
from engine.gateways.client import Client


class Blame(Enum):
    ACCOUNT = auto()  # every message would get the same answer
    SIZE = auto()  # of the request


# By how each begins: whose fault it is, or else why the message is refused for good.
_ERRORS: dict[str, Blame | str] = {
    "missing sender": "sender_refused",
    "alphanumeric sender name exceeds": "sender_refused",
    "sender name or number is not allowed": "sender_refused",
    "sender name contains forbidden": "sender_refused",
    "missing recipient": "number_refused",
    "recipient number is not valid": "number_refused",
    "recipient number is not allowed": "number_not_allowed",
    "message exceeds maximum length": "too_long",
    "monthly message limit": Blame.ACCOUNT,
    "delivery report not allowed": Blame.ACCOUNT,
    "invalid login credentials": Blame.ACCOUNT,
    "user account is blocked": Blame.ACCOUNT,
    "input message count exceeds": Blame.SIZE,
    "your account throughput limit": Blame.SIZE,
}


def meaning(said: str) -> Blame | str | None:
    return next((found for words, found in _ERRORS.items() if words in said.lower()), None)


def outcome_of(said: str) -> tuple[Outcome, Trouble | None]:
    """For a message that Telia has turned down in these words."""
    found = meaning(said)
    if isinstance(found, Blame):
        if "report" in said.lower():
            said = flat_phrase('{said}. Set reports = "none", or ask Telia', said=said)
        return NotSent(), Trouble(Scope.GATEWAY, said)
    return refusal(found or said or "refused"), None


def too_large(client: Client, call: Call, said: str) -> Result:
    """Nothing was sent. The same messages go again, in calls of half the size."""
    if len(call.recipients) == 1:
        return for_all(call, NotSent(), Trouble(Scope.GATEWAY, said))
    client.most_recipients = min(client.most_recipients, len(call.recipients) // 2)
    return for_all(call, NotSent())
