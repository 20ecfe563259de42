"""What simulators have in common."""

from contextlib import AbstractAsyncContextManager
from ssl import SSLContext
from typing import Protocol

from msgspec import Struct

from engine.sandbox.network import Network, Sms


class Account(Struct):
    """What a customer has agreed with the vendor."""

    login: str = ""
    password: str = ""
    numbers: tuple[str, ...] = ()  # on which the customer receives
    message_url: str = ""  # this and the next, where the vendor calls back
    report_url: str = ""
    credits: int | None = None  # in parts; None: they never run out
    default_alphabet: str = "gsm"  # what SMPP's data_coding 0 stands for


class Simulator(Protocol):
    network: Network

    def text(self, msisdn: str, shortcode: str, text: str) -> Sms:
        """A handset sends a message."""


class FreeSimulator(Simulator, Protocol):
    account: Account

    def serving(
        self, port: int = 0, tls: SSLContext | None = None
    ) -> AbstractAsyncContextManager[str]:
        """Yields the url that the catalogue is to give for the gateway."""
