"""Steam Engine 2-way SMS."""

from engine.gateways.adapter import Kind
from engine.gateways.steam.callbacks import SteamCallbacks
from engine.gateways.steam.client import SteamClient
from engine.gateways.steam.settings import Steam

KIND = Kind(Steam, SteamCallbacks, SteamClient, max_recipients=20)
