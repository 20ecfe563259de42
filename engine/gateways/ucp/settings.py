"""The keys of a gateway with `kind = "ucp"`."""

import re
from collections.abc import Iterator
from typing import Annotated

from msgspec import Meta

from engine.errors import phrase
from engine.gateways.links.settings import Linked
from engine.gateways.settings import Line, Traits
from engine.gateways.telia.settings import HOME_COUNTRY, MOST_PARTS
from engine.settings import is_socket_address


class Ucp(Linked, frozen=True, kw_only=True):
    schemes = ("ucp",)
    traits = Traits(
        features=("data", "flash", "message_class", "pid"),
        most_parts=MOST_PARTS,
        ids_begin_with_number=True,
        home_country=HOME_COUNTRY,
    )

    window: Annotated[int, Meta(ge=1, le=100, description="a whole number from 1 to 100")] = 1
    listen: Line = ""

    def faults(self) -> Iterator[tuple[str, str]]:
        yield from super().faults()
        if not re.fullmatch(r"[ -.0-~]*", self.login):
            yield "login", phrase("It must be ASCII, with no / in it.")
        if self.listen and not is_socket_address(f"ucp://{self.listen}", "ucp"):
            yield (
                "listen",
                phrase('It must be an address of ours and a port, like "0.0.0.0:10000".'),
            )
