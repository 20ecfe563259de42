"""The gateways' callbacks. This is the hot path, so it speaks ASGI without the framework's help."""

import hmac

import structlog
from litestar.types import Scope, Send

from engine.delivery import report_urls
from engine.errors import Refusal, Unavailable
from engine.gateways.adapter import HttpAnswer
from engine.inbound import handovers
from engine.node import Node
from engine.runtime import metrics
from engine.runtime.addresses import client_address, first_address, is_within
from engine.settings import Settings

_log = structlog.get_logger()
_TEXT = (("Content-Type", "text/plain; charset=UTF-8"),)


PREFIX = "/gateways/"


async def callback(node: Node, scope: Scope, send: Send) -> None:
    match scope["path"].removeprefix(PREFIX).rstrip("/").split("/"):
        case [name, token, "mo" | "dlr" as kind]:
            answer = await _answer(node, scope, name, token, is_report=kind == "dlr")
        case _:
            answer = _refusal(404, "The path is /gateways/NAME/TOKEN/mo, or …/dlr.")
    await send_answer(send, answer)


async def send_answer(send: Send, answer: HttpAnswer) -> None:
    headers = [(name.encode(), value.encode()) for name, value in answer.headers]
    await send({"type": "http.response.start", "status": answer.status, "headers": headers})
    await send({"type": "http.response.body", "body": answer.body, "more_body": False})


async def _answer(
    node: Node, scope: Scope, name: str, token: str, *, is_report: bool
) -> HttpAnswer:
    core, query = node.core, scope["query_string"]
    try:
        if _unwelcome(node, scope, name, token.encode(), is_report=is_report) and (
            problem := await _still_unwelcome(node, scope, name, token, is_report=is_report)
        ):
            # A name that is not ours may be a token in the wrong place.
            is_ours = core.revision.past.present_gateway(name) in core.revision.catalogue.gateways
            _log.warning("callback_forbidden", gateway=name if is_ours else "***", cause=problem)
            return _refusal(403, "Forbidden.")
        if scope.get("method") != "GET":
            return HttpAnswer(405, (("Allow", "GET"),))
        name = core.revision.past.present_gateway(name)
        callbacks = core.revision.callbacks[name]
        if is_report:
            await node.arrivals.report_by_callback(name, callbacks.read_report(query))
            return HttpAnswer(200)
        reply = await node.arrivals.message(name, callbacks.read_message(query))
    except Refusal as refusal:
        await handovers.keep_refused(core, name, query, str(refusal))
        return _refusal(400, str(refusal))
    except Unavailable:
        return _refusal(503, "Try again later.")
    except Exception:  # group commit has logged it
        return _refusal(500, "It could not be stored.")
    if reply is None:
        return callbacks.answer(None, "")
    settings = core.settings
    if report_urls.is_public(settings) or report_urls.is_here(settings, first_address(scope)):
        return callbacks.answer(reply, core.report_url(name, reply.reference))
    await report_urls.flag(core, name)
    return callbacks.answer(reply, "")


async def _still_unwelcome(
    node: Node, scope: Scope, name: str, token: str, *, is_report: bool
) -> str | None:
    """Another node may have saved the gateway or its token a moment ago."""
    await node.core.secrets.look_again(node.core.refresh)
    return _unwelcome(node, scope, name, token.encode(), is_report=is_report)


def _unwelcome(node: Node, scope: Scope, name: str, given: bytes, *, is_report: bool) -> str | None:
    """A renamed gateway still has its old URLs, since messages on their way have named them.

    A node without the key to a stored token takes reports all the same, since they come only once.
    It leaves texts to be tried again, because it could not name a URL for the reply's report.
    """
    revision, settings = node.core.revision, node.core.settings
    present = revision.past.present_gateway(name)
    gateway = revision.catalogue.gateways.get(present)
    if gateway is None or not gateway.traits.has_callbacks:
        return "there is no such gateway, or it makes no callbacks"
    if settings.stored.locked_tokens and settings.is_locked_token(name, given):
        if not is_report:
            _log.error("gateway_without_secrets", gateway=name, cause="The key is not here.")
            raise Unavailable
    elif not _is_its_token(settings, name, present, given):
        return "wrong token"
    host = client_address(scope, settings.trusted_proxies)
    return None if is_within(host, gateway.allow_from) else f"{host} is not in allow_from"


def _is_its_token(settings: Settings, name: str, present: str, given: bytes) -> bool:
    try:
        tokens = settings.tokens(present)
        if name != present and settings.gateway_secret(name, "TOKEN"):
            tokens += settings.tokens(name)
    except Refusal as refusal:
        _log.error("gateway_without_secrets", gateway=name, cause=str(refusal))
        raise Unavailable from None
    for token in tokens:  # noqa: SIM110 (a generator costs more, on the hot path)
        if hmac.compare_digest(given, token.encode()):
            return True
    return False


def _refusal(status: int, why: str) -> HttpAnswer:
    metrics.REFUSED.labels(status).inc()
    return HttpAnswer(status, _TEXT, f"{why}\n".encode())
