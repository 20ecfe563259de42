"""Cellsynt's HTTP gateway."""

from engine.gateways.cellsynt.callbacks import CellsyntCallbacks
from engine.gateways.cellsynt.client import CellsyntClient
from engine.gateways.cellsynt.settings import Cellsynt
from engine.gateways.client import Kind

KIND = Kind(Cellsynt, CellsyntClient, CellsyntCallbacks)
