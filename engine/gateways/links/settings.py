"""The keys that `smpp` and `ucp` gateways share."""

from collections.abc import Iterator
from typing import ClassVar, Literal

from engine.errors import listed, phrase, reworded
from engine.gateways.settings import Connections, Interval
from engine.gateways.telia.settings import Telia
from engine.settings import is_socket_address


class Linked(Telia, frozen=True, kw_only=True):
    schemes: ClassVar[tuple[str, ...]]

    connections: Connections = 1
    connection_limit: Connections = 4
    keepalive_seconds: Interval = 30
    reports_on: Literal["each_part", "one_part"] = "each_part"

    def faults(self) -> Iterator[tuple[str, str]]:
        yield from super().faults()
        if self.link_count > self.connection_limit:
            yield (
                "connections",
                reworded(
                    f"That takes {self.link_count}, which is over connection_limit.",
                    page=phrase("That takes more connections than the account allows."),
                ),
            )

    @property
    def reports_on_each_part(self) -> bool:
        return self.reports_on == "each_part"

    @property
    def link_count(self) -> int:
        return self.connections

    def _fault_in_url(self) -> str | None:
        if is_socket_address(self.url, *self.schemes):
            return None
        shapes = listed((f"{each}://host:port" for each in self.schemes), any_of=True)
        page = phrase("Give an address like {shapes}.", shapes=shapes)
        return reworded(f"It must be {shapes}.", page=page)
