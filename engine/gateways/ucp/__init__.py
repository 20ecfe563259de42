"""UCP/EMI 4.0."""

from engine.gateways.client import Kind
from engine.gateways.ucp.client import UcpClient
from engine.gateways.ucp.messages import read
from engine.gateways.ucp.settings import Ucp

KIND = Kind(Ucp, UcpClient, read=read)
