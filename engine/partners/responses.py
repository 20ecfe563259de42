"""How a call to a partner's server can end."""

from collections.abc import Mapping

from msgspec import Struct

MAX_ANSWER_BYTES = 64 * 1024


class Failure(Exception):
    """Says, for the operator, why a call came to nothing."""


class PartnerResponse(Struct, frozen=True):
    status: int
    headers: Mapping[str, str]  # their names are looked up without regard to case
    body: bytes | None  # None: too large
