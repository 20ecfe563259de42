"""The simulated Steam itself: its handsets' way in, and its customers'."""

import itertools
import secrets
from xml.etree.ElementTree import Element, SubElement, tostring

from engine.sandbox.carrier import troubled, turned_away
from engine.sandbox.http import Request, Response, Silence
from engine.sandbox.network import Condition, Handset, Network, Sms
from engine.sandbox.steam.delivery import Browser, Courier, milliseconds
from engine.sandbox.steam.orders import PATHS, Order, Rejection, parsed_number, read_order
from engine.sandbox.steam.register import Register
from engine.sandbox.steam.relay import Relay
from engine.sandbox.steam.setup import Setup


class SteamSimulator:
    def __init__(self, setup: Setup, network: Network, http: Browser) -> None:
        self.setup = setup
        self.network = network
        self.register = Register(setup)
        self._courier = Courier(network, http)
        self._serial = itertools.count(1)
        self._prefix = secrets.token_hex(3)

    def text(self, msisdn: str, shortcode: str, text: str, operator: str = "FISRA") -> Sms:
        """A handset sends a message."""
        now, handset = self.network.clock.now(), self.network.handsets[msisdn]
        sms = Sms(now, True, shortcode, text, id=self._new_id(msisdn))
        handset.log.append(sms)
        agreed = self.setup.shortcodes.get(shortcode)
        if agreed and agreed.billing == "mo":
            if handset.condition is Condition.NO_CREDIT:
                sms.failure = "BILLING_ERROR"
                return sms
            sms.charged_cents = agreed.pricing.price_cents
        for greeting in self.register.hear(msisdn, shortcode, text, now):
            self._courier.deliver(msisdn, Sms(now, False, shortcode, greeting), 0, "")
        relay = Relay(self.setup, self.network, self._courier, msisdn, sms, operator)
        self.network.call_back(relay.attempt)
        return sms

    def handset(self, msisdn: str) -> Handset:
        return self.network.handsets[msisdn]

    async def handle(self, request: Request) -> Response | Silence:
        network = self.network
        if page := turned_away(network):
            return page
        if request.path not in PATHS or request.method not in ("GET", "POST"):
            return Response(404)
        if network.suffers("fail"):
            return Response(503)
        try:
            response = self._accept(read_order(request, self.setup))
        except Rejection as rejection:
            return Response(rejection.status, b"<html>Error</html>", "text/html", rejection.phrase)
        return troubled(network, response)

    def _new_id(self, msisdn: str) -> str:
        now = milliseconds(self.network.clock.now())
        return f"{self._prefix}.{msisdn}.{now}-{next(self._serial)}"

    def _accept(self, order: Order) -> Response:
        numbers = [(given, parsed_number(given)) for given in order.recipients]
        good = [pair for pair in numbers if self._is_reachable(pair[1])]
        if self.network.suffers("refuse"):
            good = []
        if self.setup.credits is not None:
            if self.setup.lists_unpaid_as_failed:
                good = good[: self.setup.credits // order.parts]
            if self.setup.credits < len(good) * order.parts:
                raise Rejection(403, "Out of credits")
            self.setup.credits -= len(good) * order.parts
        if order.price_cents and not order.states_price:
            self.network.violations.append("a send left its price to the default")

        root = Element("delivery-report")
        accepted = SubElement(root, "accepted")
        last = recipients = SubElement(accepted, "recipients")
        for given, number in good:
            last = SubElement(recipients, "recipient", id=self._send(order, number), parsed=number)
            last.text = given
        setattr(last, "tail" if good else "text", f"\n{len(good)}\n")
        SubElement(accepted, "messages").text = str(len(good) * order.parts)
        if self.setup.credits is not None:
            SubElement(root, "credit-balance").text = str(self.setup.credits)
        if bad := [pair for pair in numbers if pair not in good]:
            failed = SubElement(root, "failed")
            for given, number in bad:
                SubElement(failed, "msisdn", parsed=number).text = given
        return Response(
            200, tostring(root, "UTF-8", xml_declaration=True), "text/xml;charset=UTF-8"
        )

    def _is_reachable(self, number: str) -> bool:
        is_sound = 7 <= len(number) <= 15
        return is_sound and self.network.handsets[number].condition is not Condition.REFUSED

    def _send(self, order: Order, msisdn: str) -> str:
        now = self.network.clock.now()
        sms = Sms(
            now,
            False,
            order.sender,
            order.text,
            id=self._new_id(msisdn),
            udh=order.udh,
            link=order.link,
        )
        if (wait_ms := order.send_time_ms - milliseconds(now)) <= 0:
            self._deliver(order, msisdn, sms)
            return sms.id

        async def in_time() -> None:
            self._deliver(order, msisdn, sms)

        self.network.later(wait_ms / 1000, in_time)
        return sms.id

    def _deliver(self, order: Order, msisdn: str, sms: Sms) -> None:
        sms.at = self.network.clock.now()
        active_from, refusal = self.register.active_from(order.client_id, msisdn), None
        if order.price_cents and active_from is None:
            refusal = "SUBSCRIBER_ERROR"
        elif order.price_cents and active_from and sms.at < active_from:
            refusal = "BILLING_ERROR"
        self._courier.deliver(
            msisdn,
            sms,
            order.price_cents,
            order.report_url,
            refusal=refusal,
            validity_minutes=order.validity_minutes,
        )
