"""What every free gateway does alike: split a text, take it to a handset, and misbehave."""

import itertools
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractAsyncContextManager
from enum import Enum, auto
from functools import lru_cache
from ssl import SSLContext
from urllib.parse import parse_qsl

import gsm0338

from engine.sandbox.http import Request, Response, Silence, listening
from engine.sandbox.network import Condition, Network, Sms
from engine.sandbox.simulator import Account

_GSM = gsm0338.Codec()


class Fate(Enum):
    BUFFERED = auto()  # the only one that is not final
    DELIVERED = auto()
    UNKNOWN_SUBSCRIBER = auto()
    EXPIRED = auto()


class Rejection(Exception):
    """Its text is the vendor's answer."""


class Violation(Rejection):
    """A rejection that a correct customer never earns."""


class HttpSimulator(ABC):
    def __init__(self, account: Account, network: Network) -> None:
        self.account = account
        self.network = network

    @abstractmethod
    async def handle(self, request: Request) -> Response | Silence: ...

    def serving(
        self, port: int = 0, tls: SSLContext | None = None
    ) -> AbstractAsyncContextManager[str]:
        return listening(self.handle, port, tls)

    def text(self, msisdn: str, shortcode: str, text: str) -> Sms:
        """A handset sends a message. An account that lists no numbers receives on any."""
        sms = Sms(self.network.clock.now(), True, shortcode, text)
        self.network.handsets[msisdn].log.append(sms)
        if self.account.numbers and shortcode not in self.account.numbers:
            sms.failure = "UNKNOWN_NUMBER"
        else:
            self._receive(msisdn, sms)
        return sms

    @abstractmethod
    def _receive(self, msisdn: str, sms: Sms) -> None: ...


def troubled(network: Network, acceptance: Response) -> Response | Silence:
    """What the customer hears of a send that has been accepted."""
    if network.suffers("hang"):
        return Silence.HANG
    if network.suffers("drop"):
        return Silence.CLOSE
    return Response(500) if network.suffers("fail_after") else acceptance


def turned_away(network: Network) -> Response | None:
    """Gives the page of a proxy that does not let this request through to the gateway."""
    if not network.suffers("turn_away"):
        return None
    return Response(network.proxy_status, b"<html>Not here, or not now</html>", "text/html")


def read_form(request: Request) -> dict[str, bytes]:
    """Values stay bytes, as one of them may name the others' encoding."""
    form = request.query
    kind = request.headers.get("content-type", "").lower()
    if request.method == "POST" and kind.startswith("application/x-www-form-urlencoded"):
        form += b"&" + request.body
    pairs = parse_qsl(form.decode("latin-1"), keep_blank_values=True, encoding="latin-1")
    return {name: value.encode("latin-1") for name, value in pairs}


def serials(network: Network) -> Iterator[str]:
    """Rising numbers that a restarted simulator does not give again."""
    first = int(network.clock.now().timestamp()) * 10**6 + secrets.randbelow(10**6)
    return map(str, itertools.count(first))


@lru_cache(4096)
def _septets(character: str) -> int:
    return len(_GSM.encode(character, "ignore")[0])


def is_gsm(text: str) -> bool:
    return all(map(_septets, text))


def units(text: str, is_unicode: bool) -> int:
    """Septets, or UTF-16 code units."""
    return sum(1 + (ord(c) > 0xFFFF) if is_unicode else _septets(c) or 1 for c in text)


def split(text: str, is_unicode: bool) -> list[str]:
    """Never inside an escape sequence or a surrogate pair."""
    alone, linked = (70, 67) if is_unicode else (160, 153)
    if units(text, is_unicode) <= alone:
        return [text]
    parts, room = [""], linked
    for character in text:
        if (size := units(character, is_unicode)) > room:
            parts.append("")
            room = linked
        parts[-1] += character
        room -= size
    return parts


def spend(account: Account, parts: int) -> bool:
    if account.credits is not None:
        if account.credits < parts:
            return False
        account.credits -= parts
    return True


def is_refused(network: Network, msisdn: str) -> bool:
    return network.handsets[msisdn].condition is Condition.REFUSED


def carry(
    network: Network, msisdn: str, sms: Sms, validity_seconds: float, tell: Callable[[Fate], None]
) -> None:
    """Takes an accepted message to its handset. `tell` hears what the operator reports."""
    handset = network.handsets[msisdn]
    handset.log.append(sms)

    async def expire() -> None:
        tell(Fate.EXPIRED)

    if handset.condition is Condition.CLOSED:
        sms.failure, fate = "SUBSCRIBER_ERROR", Fate.UNKNOWN_SUBSCRIBER
    elif validity_seconds <= 0:
        sms.failure, fate = "EXPIRED", Fate.EXPIRED
    elif handset.condition is Condition.SWITCHED_OFF:
        sms.failure, fate = "EXPIRED", Fate.BUFFERED
        network.later(validity_seconds, expire)
    else:
        fate = Fate.DELIVERED
    if handset.condition is not Condition.NEVER_REPORTS:
        tell(fate)
