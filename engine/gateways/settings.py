"""The keys that every `[gateways.NAME]` table has. A vendor's own extend them."""

from collections.abc import Iterator
from typing import Annotated

from msgspec import Meta, Struct

from engine.settings import is_web_address

Line = Annotated[
    str,
    Meta(pattern=r"\A[^\x00-\x1f\x7f]{0,255}\Z", description="one line of up to 255 characters"),
]
Validity = Annotated[int, Meta(ge=1, le=4320, description="whole minutes, from 1 to 4320")]


class Gateway(Struct, frozen=True, kw_only=True):
    kind: str
    url: Line
    login: Line
    allow_from: Annotated[
        tuple[Line, ...],
        Meta(min_length=1, max_length=200, description='a list of 1 to 200, like ["10.0.0.0/24"]'),
    ] = ("127.0.0.0/8", "::1/128")
    connections: Annotated[int, Meta(ge=1, le=32, description="a whole number from 1 to 32")] = 4
    timeout_seconds: Annotated[float, Meta(ge=0.1, le=120, description="from 0.1 to 120")] = 30
    validity_minutes: Validity = 4320
    report_grace_minutes: Annotated[
        int, Meta(ge=0, le=10080, description="whole minutes, from 0 to 10080")
    ] = 60
    low_credits: Annotated[int, Meta(ge=0, le=10**12, description="a whole number")] = 100
    outage_wait_seconds: Annotated[
        int, Meta(ge=0, le=86400, description="whole seconds, from 0 to 86400")
    ] = 300

    @property
    def free_service(self) -> str | None:
        """The vendor's service that carries free messages; None if this account has none."""
        return ""

    def faults(self) -> Iterator[tuple[str, str]]:
        """What types cannot say: each a key and its trouble."""
        if not is_web_address(self.url):
            yield "url", "It must be an http or https address, with no query or password in it."
        if not self.login.strip():
            yield "login", "It is empty."
