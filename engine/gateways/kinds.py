"""Every kind of gateway, by the name it has in the catalogue."""

from engine.gateways import steam
from engine.gateways.adapter import Kind

KINDS: dict[str, Kind] = {"steam": steam.KIND}
