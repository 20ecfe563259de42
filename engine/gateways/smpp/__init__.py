"""SMPP 3.4."""

from engine.gateways.client import Kind
from engine.gateways.smpp.client import SmppClient
from engine.gateways.smpp.reading import read
from engine.gateways.smpp.settings import Smpp

KIND = Kind(Smpp, SmppClient, read=read)
