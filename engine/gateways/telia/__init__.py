"""Telia MultiSMS over HTTP."""

from engine.gateways.client import Kind
from engine.gateways.telia import rest, soap
from engine.gateways.telia.settings import TeliaRest, TeliaSoap

REST = Kind(TeliaRest, rest.RestClient, read=rest.read)
SOAP = Kind(TeliaSoap, soap.SoapClient, read=soap.read)
