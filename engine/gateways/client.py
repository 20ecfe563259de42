"""What an adapter provides. It overrides what its vendor has, and leaves the rest."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Protocol

from msgspec import Struct

from engine.clock import Clock
from engine.gateways.adapter import (
    Call,
    Checked,
    DeliveryReport,
    Handover,
    HttpAnswer,
    Incoming,
    Item,
    Question,
    Reply,
    Result,
    Sent,
    Subject,
)
from engine.gateways.settings import Gateway
from engine.settings import Settings


class Context(Struct, frozen=True):
    """What the engine lends a client."""

    name: str
    settings: Settings
    clock: Clock
    receive: Callable[[Item], Awaitable[None]]  # returns once it is committed

    def secret(self, secret: str) -> str:
        return self.settings.gateway_secret(self.name, secret)


class Client(ABC):
    most_recipients = 1  # of one call
    ids_per_question = 0  # if reports must be asked for by id
    trouble: str | None = None  # why nothing can come in over its connections

    def __init__(self, gateway: Gateway) -> None:
        self.most_calls = gateway.connections

    @property
    def most_messages(self) -> int:
        """In all the calls under way."""
        return self.most_calls * self.most_recipients

    @abstractmethod
    async def send(self, call: Call) -> Result: ...

    @abstractmethod
    async def check(self) -> Checked:
        """Tries the address and the login, with no message sent or taken."""

    @abstractmethod
    async def close(self) -> None: ...

    async def tend(self, *, is_in_charge: bool) -> None:
        """Called every second, for keeping connections up. One node at a time is in charge."""
        return

    def questions(self, numbers: Sequence[str]) -> list[Question]:
        """What to ask again and again, given the numbers that we receive on."""
        return []

    async def ask(self, question: Question) -> Handover:
        return Handover(b"")

    async def recall(self, parts: Sequence[Sent]) -> set[str] | None:
        """The ids of those that were stopped. None if it may be worth trying again."""
        return set()


class Callbacks(Protocol):
    def read_message(self, query: bytes) -> Incoming:
        """Raises Refusal, naming the field at fault."""

    def read_report(self, query: bytes) -> DeliveryReport:
        """Never refuses: a report is not sent twice."""

    def answer(self, reply: Reply | None, report_url: str) -> HttpAnswer: ...


class Kind(Struct, frozen=True):
    """Each function takes the gateway's settings first."""

    settings: type[Gateway]
    client: Callable[[Any, Context], Client]
    callbacks: Callable[[Any], Callbacks] | None = None
    read: Callable[[Any, Subject, bytes], list[Item]] | None = None  # what was handed over
