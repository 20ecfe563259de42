"""Relaying a handset's message to the customer, and the customer's reply back."""

import re
import unicodedata
from urllib.parse import unquote_to_bytes, urlencode

import httpx
from defusedxml import ElementTree

from engine.sandbox.network import Network, Sms
from engine.sandbox.steam.delivery import Courier, milliseconds
from engine.sandbox.steam.register import begins_with, words
from engine.sandbox.steam.setup import Pricing, Setup, Shortcode

_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS, _MOST_TRIES = 5, 120, 1000
_BILLING_HEADERS = ("X-Pipe-Success", "X-Pipe-Charge", "X-Pipe-Vat")


class Relay:
    """One message, until it has been answered."""

    def __init__(
        self, setup: Setup, network: Network, courier: Courier, msisdn: str, sms: Sms, operator: str
    ) -> None:
        self._setup = setup
        self._network = network
        self._courier = courier
        self._msisdn = msisdn
        self._sms = sms
        self._shortcode = setup.shortcodes.get(sms.other_party, Shortcode("free"))
        fields = {
            "msisdn": network.sender(msisdn),
            "msg": unicodedata.normalize("NFC", sms.text),
            "op": operator,
            "to": sms.other_party,
            "dlrid": sms.id,
            "scts": milliseconds(sms.at),
            "parts": 1 if len(sms.text) <= 160 else -(-len(sms.text) // 153),
        }
        self._query = urlencode(fields, encoding=setup.charset, errors="replace")
        self._tries = 0
        self._first_answer: tuple[object, ...] | None = None
        self._is_done = False

    async def attempt(self) -> None:
        sms, clock = self._sms, self._network.clock
        sms.first_relayed_at = sms.first_relayed_at or clock.now()
        answer = await self._courier.get(self._setup.mo_url, self._query)
        if answer is not None and answer.status_code in (200, 204):
            sms.first_answered_at = sms.first_answered_at or clock.now()
            self._compare(answer)
            if not self._is_done and not self._network.suffers("lose_answers"):
                self._is_done = sms.is_reported = True
                self._reply(answer)
        if not self._is_done and self._tries < _MOST_TRIES:
            wait = min(_FIRST_RETRY_SECONDS * 2 ** min(self._tries, 10), _LONGEST_RETRY_SECONDS)
            self._tries += 1
            self._network.later(wait, self.attempt)

    def _compare(self, answer: httpx.Response) -> None:
        gist = (answer.content, *map(answer.headers.get, _BILLING_HEADERS))
        self._first_answer = self._first_answer or gist
        if gist != self._first_answer:
            self._network.violations.append(f"{self._sms.id}: a retry got another answer")

    def _reply(self, answer: httpx.Response) -> None:
        if not answer.content:
            return
        reply = Sms(self._network.clock.now(), False, self._sms.other_party, "", id=self._sms.id)
        try:
            self._read_content(answer, reply)
        except (KeyError, ValueError, IndexError, ElementTree.ParseError):
            self._network.violations.append(f"{self._sms.id}: a reply that cannot be sent")
            return
        url = answer.headers.get("X-Pipe-DLRURL") or self._setup.default_report_url
        price_cents = self._price(answer.headers)
        if price_cents is None:
            self._network.violations.append(f"{self._sms.id}: a price or VAT not agreed on")
        refusal = "BILLING_ERROR" if price_cents is None else None
        self._courier.deliver(self._msisdn, reply, price_cents or 0, url, refusal=refusal)

    def _read_content(self, answer: httpx.Response, reply: Sms) -> None:
        kind = answer.headers.get("Content-Type", "").partition(";")[0]
        if kind == "application/octet-stream":
            header = answer.headers["X-Pipe-UDH"]
            udh = bytes.fromhex(header) if self._setup.hex_udh else unquote_to_bytes(header)
            if udh[0] != len(udh) - 1:
                raise ValueError
            reply.udh, reply.text = udh.hex(), answer.content.hex()
        elif kind == "application/vnd.wap.si":
            [indication] = ElementTree.fromstring(answer.content)
            reply.link, reply.text = indication.attrib["href"], indication.text or ""
        else:
            text = answer.content.decode(answer.charset_encoding or "cp1252", "replace")
            reply.text = re.sub(r"<[^<>]*>", "", text) if kind == "text/html" else text

    def _price(self, headers: httpx.Headers) -> int | None:
        if self._shortcode.billing != "mt" or headers.get("X-Pipe-Success") == "false":
            return 0
        pricing, asked = self._pricing(), headers.get("X-Pipe-Charge")
        if asked is None:
            return pricing.price_cents
        vat = None if pricing.vat_percent is None else str(pricing.vat_percent)
        is_agreed = asked.isdecimal() and pricing.allows(int(asked))
        return int(asked) if is_agreed and headers.get("X-Pipe-Vat") == vat else None

    def _pricing(self) -> Pricing:
        said, keywords = words(self._sms.text), self._shortcode.keywords
        matches = [phrase for phrase in keywords if begins_with(said, phrase)]
        return keywords[max(matches, key=len)] if matches else self._shortcode.pricing
