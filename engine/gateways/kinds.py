"""Every kind of gateway, by the name it has in the catalogue."""

from engine.gateways import cellsynt, smpp, steam, telia, ucp, zoner
from engine.gateways.client import Kind

KINDS: dict[str, Kind] = {
    "steam": steam.KIND,
    "cellsynt": cellsynt.KIND,
    "zoner": zoner.KIND,
    "telia-rest": telia.REST,
    "telia-soap": telia.SOAP,
    "smpp": smpp.KIND,
    "ucp": ucp.KIND,
}
