"""The addresses at which we call a script that was written for Steam or for Kannel."""

import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from urllib.parse import quote_plus, urlencode
from uuid import UUID

from msgspec import Struct

from engine.gateways.adapter import Incoming
from engine.sms.parts import measure

CHARSET = "cp1252"  # of Steam's requests, and of an answer that names none

_LITE = "fi-steam-https-lite://"  # asks Steam for laxer checks of a certificate; ours stay strict
_KANNEL_ESCAPE = re.compile(r"%(.)")
# What Kannel puts in for an ordinary text, which has no header, class or billing data.
_KANNEL_CONSTANTS = {"%": "%", "c": "0", "C": "UTF-8"} | dict.fromkeys("dmM", "-1")
_KANNEL_CONSTANTS |= dict.fromkeys("uBofDFR", "")


class Order(Struct, frozen=True):
    """A text, as a script is to see it."""

    message_id: int
    message: Incoming
    text: str  # the order itself, also where the message is only its OK
    service: str
    gateway: str
    received_at: datetime
    from_steam: Mapping[str, str]  # the parameters of Steam's call, if it came from Steam

    @property
    def report_id(self) -> str:
        """Steam's `dlrid`, by which the script knows the report on its reply."""
        return (self.from_steam and self.message.gateway_id) or f"piippu-{self.message_id}"

    @property
    def sent_at(self) -> datetime:
        return self.message.sent_at or self.received_at


def with_query(url: str, query: str) -> str:
    url = url.partition("#")[0]
    return url + ("" if url.endswith(("?", "&")) else "&" if "?" in url else "?") + query


def steam_address(url: str, order: Order) -> str:
    message = order.message
    ours = {"msisdn": message.msisdn, "to": message.shortcode, "msg": order.text}
    ours |= {"dlrid": order.report_id}
    usual = {
        "op": message.mobile_operator,
        "scts": int(order.sent_at.timestamp() * 1000),
        "parts": max(measure(order.text).parts, 1),
    }
    theirs = {name: value for name, value in order.from_steam.items() if name not in ours}
    query = {name: value for name, value in (ours | usual | theirs).items() if value is not None}
    return with_query(url, urlencode(query, encoding=CHARSET, errors="replace"))


def report_address(named: str, order: Order) -> str:
    """`named` is what the script gave. A report's other parameters are added when it comes."""
    url = f"https://{named.removeprefix(_LITE)}" if named.startswith(_LITE) else named
    return with_query(url, urlencode({"id": order.report_id}, encoding=CHARSET, errors="replace"))


def kannel_address(url: str, order: Order) -> str:
    """Every value is encoded, also where Kannel leaves one bare: a text must not add parameters."""
    message, words = order.message, order.text.split()
    unused: Iterator[str] = iter(words[1:])
    values = {
        "k": " ".join(words[:1]),
        "a": " ".join(words),
        **dict.fromkeys("bA", order.text),
        **dict.fromkeys("pq", message.msisdn),
        **dict.fromkeys("PQ", message.shortcode),
        "t": f"{order.sent_at.astimezone(UTC):%Y-%m-%d %H:%M:%S}",
        "T": str(int(order.sent_at.timestamp())),
        "i": order.gateway,
        "I": str(UUID(int=order.message_id)),
        "n": order.service,
    }

    def fill(escape: re.Match[str]) -> str:
        nonlocal unused
        match letter := escape[1]:
            case "s":
                return quote_plus(next(unused, ""))
            case "S":
                return quote_plus(next(unused, "").replace("*", "~"))
            case "r":
                rest = list(unused)
                unused = iter(rest)
                return quote_plus(" ".join(rest))
        if letter in values:
            return quote_plus(values[letter])
        return _KANNEL_CONSTANTS.get(letter, escape[0])

    return _KANNEL_ESCAPE.sub(fill, url.partition("#")[0])
