"""The routes by which a person works a running simulator. No real gateway has them."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from engine.sandbox.http import Handler, Request, Response, Silence
from engine.sandbox.network import Condition, Faults
from engine.sandbox.simulator import Simulator
from engine.sandbox.statement import issue

Number = Annotated[str, Meta(pattern=r"\A[0-9]{1,15}\Z")]


class Text(Struct, frozen=True):
    msisdn: Number
    shortcode: Number
    text: Annotated[str, Meta(max_length=5000)]


class Phone(Struct, frozen=True):
    msisdn: Number
    condition: Condition | None = None


class StatementWish(Struct, frozen=True):
    plant: Annotated[int, Meta(ge=0, le=10_000)] = 0
    totals: bool = False


def with_controls(simulator: Simulator, gateway: Handler | None) -> Handler:
    """In front of the gateway's own routes, if it speaks HTTP."""

    async def handle(request: Request) -> Response | Silence:
        if not request.path.startswith("/sandbox/"):
            return await gateway(request) if gateway else Response(404)
        # A web page cannot send this type to another origin unasked.
        if request.method != "POST" or request.headers.get("content-type") != "application/json":
            return Response(415, b"Send JSON by POST.")
        try:
            answer = _control(simulator, request.path.removeprefix("/sandbox/"), request.body)
        except msgspec.DecodeError as error:
            return Response(400, str(error).encode())
        return Response(200 if answer else 404, msgspec.json.encode(answer), "application/json")

    return handle


def _control(simulator: Simulator, action: str, body: bytes) -> object:
    network = simulator.network
    match action:
        case "text":
            text = msgspec.json.decode(body, type=Text)
            return simulator.text(text.msisdn, text.shortcode, text.text)
        case "phone":
            phone = msgspec.json.decode(body, type=Phone)
            handset = network.handsets[phone.msisdn]
            handset.condition = phone.condition or handset.condition
            return handset
        case "statement":
            wish = msgspec.json.decode(body, type=StatementWish)
            return issue(network, plant=wish.plant, totals=wish.totals)
        case "faults":
            changes = msgspec.json.decode(body, type=dict[str, Any])
            network.faults = msgspec.convert(msgspec.to_builtins(network.faults) | changes, Faults)
            return {"faults": network.faults, "violations": network.violations[-20:]}
    return None
