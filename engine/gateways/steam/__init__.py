"""Steam Engine 2-way SMS."""

from engine.gateways.client import Kind
from engine.gateways.steam.callbacks import SteamCallbacks
from engine.gateways.steam.client import SteamClient
from engine.gateways.steam.settings import Steam

KIND = Kind(Steam, SteamClient, SteamCallbacks)
