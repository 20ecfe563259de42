"""The delivery statuses of SMPP, and its receipt text. Telia's other interfaces pass them on."""

import re
from datetime import datetime
from typing import Literal
from zoneinfo import ZoneInfo

from msgspec import Struct

from billing.verdict import Status

RECALLED = "deleted"  # the reason in the report on a message that we stopped

_FAILURES = {
    "EXPIRED": "expired",
    "DELETED": RECALLED,
    "UNDELIV": "undeliverable",
    "REJECTD": "rejected",
    "NOCRED": "no_credit",
}  # ENROUTE, ACCEPTD and UNKNOWN are not final


class Receipt(Struct, frozen=True):
    id: str
    state: str
    done: str


def status_of(state: str) -> tuple[Status, str | None]:
    word = state.strip().upper()[:7]
    if word in ("DELIVRD", "DELIVER"):
        return Status.DELIVERED, None
    return (Status.FAILED, _FAILURES[word]) if word in _FAILURES else (Status.PENDING, None)


def receipt_in(text: str) -> Receipt:
    """A field that is missing is empty. What follows `text:` is a subscriber's, and is not read."""
    fields = re.split(r"(?i)(?:^|\s)text:", text[:500], maxsplit=1)[0]
    found = (
        re.search(rf"(?i)(?:^|\s){name}:([!-~]{{1,255}})", fields)
        for name in ("id", "stat", "done[ _]date")
    )
    return Receipt(*(each[1] if each else "" for each in found))


def local_time(stamp: str, zone: str, first: Literal["year", "day"] = "year") -> datetime | None:
    """From two digits each for the date, the hour, the minute and maybe the second."""
    if not re.fullmatch(r"[0-9]{10}([0-9]{2})?", stamp):
        return None
    year, month, day, hour, minute, second = (
        int(stamp[at : at + 2] or 0) for at in range(0, 12, 2)
    )
    if first == "day":
        year, day = day, year
    try:
        return datetime(2000 + year, month, day, hour, minute, second, tzinfo=ZoneInfo(zone))
    except ValueError:
        return None
