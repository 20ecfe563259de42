"""Zoner's HTTP API, and its sending by mail."""

from engine.gateways.client import Kind
from engine.gateways.zoner.client import ZonerClient
from engine.gateways.zoner.reading import read
from engine.gateways.zoner.settings import Zoner

KIND = Kind(Zoner, ZonerClient, read=read)
