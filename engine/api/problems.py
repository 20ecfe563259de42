"""Every error becomes an RFC 9457 problem here."""

from http import HTTPStatus
from typing import Any

import asyncpg
import structlog
from litestar import Request, Response
from litestar.exceptions import ClientException, HTTPException
from msgspec import Struct

from engine.errors import (
    Conflict,
    DiskFull,
    Forbidden,
    NotFound,
    Refusal,
    Throttled,
    Unavailable,
    for_api,
    phrase,
    reworded,
    words_of,
)
from engine.files.summary import FileSummary, Unclear

_STATUSES = ((Forbidden, 403), (Throttled, 429), (NotFound, 404), (Conflict, 409), (Refusal, 422))
# The framework's own words are for programmers, so a page says these instead.
_ON_PAGES = {
    401: phrase("Sign in first."),
    403: phrase("Your role may not do this."),
    404: phrase("There is no such page."),
    405: phrase("This address cannot be opened in that way. Go back, and try again."),
}
_UNREADABLE = phrase("The request could not be read. Go back, and try again.")
_log = structlog.get_logger()


class Problem(Struct, frozen=True):
    type: str
    title: str
    status: int
    detail: str


class FileProblem(Problem, frozen=True):
    file: FileSummary  # how far it was understood, and the questions that stopped it


class CarefulRequest(Request[Any, Any, Any]):
    """Two kinds of bad JSON that the framework would take for faults of ours."""

    async def json(self) -> Any:
        try:
            return await super().json()
        except RecursionError:
            raise ClientException("The JSON is nested too deeply.") from None
        except UnicodeDecodeError:
            raise ClientException("The JSON is not UTF-8.") from None


def as_problem(request: Request[Any, Any, Any], error: Exception) -> Response[Problem]:
    status, explanation = explain(request, error)
    detail = for_api(explanation)
    headers = error.headers if isinstance(error, HTTPException) else None
    problem = Problem("about:blank", HTTPStatus(status).phrase, status, detail)
    if isinstance(error, Unclear):
        problem = FileProblem(problem.type, problem.title, status, detail, error.summary)
    return Response(
        problem, status_code=status, media_type="application/problem+json", headers=headers
    )


def explain(request: Request[Any, Any, Any], error: Exception) -> tuple[int, str]:
    """Gives the status, and a phrase for a page or the API to say in its own way."""
    if isinstance(error, HTTPException) and error.status_code == 413:
        most_bytes = request.route_handler.resolve_request_max_body_size()
        return 413, phrase(
            "What was sent is too large: the most is {most:,} bytes.", most=most_bytes
        )
    if isinstance(error, HTTPException) and error.status_code < 500:
        faults = error.extra if isinstance(error.extra, list) else []
        listed = "; ".join(f"{each.get('key')}: {each.get('message')}" for each in faults)
        detail = (listed or error.detail)[:1000]
        return error.status_code, reworded(
            detail, page=_ON_PAGES.get(error.status_code, _UNREADABLE)
        )
    if isinstance(error, Unavailable):  # the cause may name the database's address
        _log.warning("request_refused", cause=str(error))
        if isinstance(error, DiskFull):
            return 503, phrase("The database's disk is full. Try again when room has been made.")
        return 503, phrase("The database cannot be reached, or is too busy. Try again.")
    if isinstance(error, asyncpg.CharacterNotInRepertoireError):
        return 400, phrase("A text may not have the character U+0000.")
    for kind, status in _STATUSES:
        if isinstance(error, kind):
            return status, words if isinstance(words := words_of(error), str) else str(error)
    _log.error("request_failed", exc_info=error)
    return 500, phrase("Something went wrong on our side. The log has the details.")
