"""The operator's own servers, which sometimes let the nodes down: content, and a webhook's."""

import asyncio
import json
import random
from collections import Counter, defaultdict

from msgspec import Struct

from engine.sandbox.http import Response, Silence
from tests.chaos import menu

_SLOW_SECONDS = 0.4


class Quote(Struct, frozen=True):
    msisdn: str
    price_cents: int


class Partners:
    def __init__(self, seed):
        self._random = random.Random(seed)
        self.chances, self.suffered = {}, Counter()  # by the fault's name
        self.has_slot_texts = True
        self.quotes = {}  # by their texts, no two of which are alike
        self._seen_events = set()
        self.taken_events = set()  # the ids of those that were answered with 200
        self.charges_told = defaultdict(dict)  # by number, then by event and charge id: the cents
        self.billed_events = 0

    async def handle(self, request):
        body = json.loads(request.body)
        if request.path == "/events":
            return self._event(request.headers["webhook-id"], body)
        if self._suffers("content_slow"):
            await asyncio.sleep(_SLOW_SECONDS)
        if self._suffers("content_hang"):
            return Silence.HANG
        if self._suffers("content_fail"):
            return Response(500)
        return self._slot(body) if request.path == "/slot" else self._quote(body)

    def _suffers(self, fault):
        if strikes := self._random.random() < self.chances.get(fault, 0):
            self.suffered[fault] += 1
        return strikes

    def _quote(self, order):
        text = f"Quote number {len(self.quotes)}: shares are up."
        price_cents = self._random.choice((menu.QUOTE_CENTS, menu.QUOTE_CENTS, 50, 0))
        self.quotes[text] = Quote(order["msisdn"], price_cents)
        document = json.dumps({"text": text, "price_cents": price_cents})
        return Response(200, document.encode(), "application/json")

    def _slot(self, order):
        """The text names the slot, so a slot that goes twice shows on the phones as a repeat."""
        if not self.has_slot_texts:
            return Response(503)
        return Response(200, f"{menu.SCHEDULED_CHANNEL} for {order['slot']}".encode())

    def _event(self, event_id, event):
        """Only an event's first try fails, since the waits between later ones soon grow long."""
        if event_id not in self._seen_events:
            self._seen_events.add(event_id)
            self._note_charge(event["type"], event["data"])
            if self._suffers("webhook_fail"):
                return Response(500)
            if self._suffers("webhook_drop"):
                return Silence.CLOSE
        self.taken_events.add(event_id)
        return Response(200)

    def _note_charge(self, kind, data):
        self.charges_told[data["msisdn"]][kind, data["charge_id"]] = data["price_cents"]
        self.billed_events += kind == "charge.billed"
