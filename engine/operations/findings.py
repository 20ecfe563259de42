"""What the doctor finds."""

from enum import StrEnum

from msgspec import Struct

OF_A_GATEWAY = "gateway "  # and its name, as a subject


class Level(StrEnum):
    OK = "ok"
    NOTE = "note"
    FAULT = "FAULT"


class Finding(Struct, frozen=True):
    level: Level
    subject: str
    text: str
