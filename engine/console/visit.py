"""One request for a page, and the two kinds of route: a page to look at, and a form's action."""

import hmac
import re
from collections.abc import Awaitable, Callable, Sequence
from typing import Annotated, Any

import msgspec
from litestar import Request, Response, get, post
from litestar.datastructures import UploadFile
from litestar.exceptions import HTTPException
from litestar.handlers import HTTPRouteHandler

from engine.api.guard import COOKIE
from engine.api.problems import explain
from engine.console import language
from engine.console.rendering import link, templates
from engine.core import Core
from engine.errors import Forbidden, NotFound, Refusal
from engine.files.isolation import Source
from engine.files.tables import MAX_BYTES
from engine.runtime.addresses import client_address

PREFIX = "/console"
VISITOR_COOKIE = "piippu_visitor"  # what the sign-in form's CSRF token is tied to

Html = Response[str]
StoredId = Annotated[int, msgspec.Meta(ge=0, le=2**53)]

# A redirect names one of these, so that no address can put words of its own on a page.
_NEWS = {
    "saved": "Saved, and live.",
    "removed": "Removed.",
    "done": "Done.",
    "honoured": "They are unsubscribed. Whatever was billed since that text is flagged for refund.",
    "ordered": "The push is ordered.",
    "refunded": "The refund is recorded. It still has to be paid.",
    "erased": "The number and its personal data are erased.",
    "closed": "The month is closed.",
    "paid": "The payment is recorded.",
    "withdrawn": "The codes are withdrawn.",
}


class Visit:
    def __init__(self, request: Request[Any, Any, Any]) -> None:
        self.request = request
        self.core: Core = request.app.state.node.core
        self.who: Any = request.state.get("sign_in")
        self.path: dict[str, Any] = request.scope.get("path_params") or {}
        self.query = request.query_params
        self.form: dict[str, str] = {}
        self.file: Source = b""
        self.error: Refusal | None = None
        wishes = request.headers.get("Accept-Language", "")[:200]
        language.locale.set(language.choose(wishes))
        self.secret = request.cookies.get(COOKIE if self.who else VISITOR_COOKIE, "")

    @property
    def csrf(self) -> str:
        return hmac.digest(self.core.derived_key("csrf"), self.secret.encode(), "sha256").hex()

    @property
    def address(self) -> str:
        return client_address(self.request.scope, self.core.settings.trusted_proxies)

    @property
    def cursor(self) -> int | None:
        text = self.query.get("cursor", "")
        return int(text) if re.fullmatch(r"[0-9]{1,15}", text) else None

    @property
    def cautions(self) -> Sequence[str]:
        """What the visitor is asked to accept, if the error is such a question."""
        return getattr(self.error, "cautions", ())

    def id(self) -> int:
        if not 0 <= self.path["id"] < 2**53:
            raise NotFound("There is no such thing.")
        return int(self.path["id"])

    def field(self, name: str) -> str:
        return self.form.get(name, "").strip()

    def typed(self, name: str, kind: Any) -> Any:
        try:
            return msgspec.convert(self.field(name), kind, strict=False)
        except msgspec.ValidationError:
            raise Refusal(f"The {name} is missing or wrong.") from None

    def may(self, *roles: str) -> bool:
        return self.who is not None and self.who.role in ("admin", *roles)

    async def read_form(self) -> None:
        try:
            given = await self.request.form()
        except UnicodeError:
            raise Refusal("The form is not UTF-8.") from None
        for name, value in given.items():
            if isinstance(value, UploadFile):
                self.file, value = value.file, value.filename
            self.form[name] = str(value or "").replace("\r\n", "\n")
        if not self.secret or not hmac.compare_digest(
            self.field("csrf").encode(), self.csrf.encode()
        ):
            raise Forbidden("The form is out of date. Load the page again, and send it once more.")

    def render(self, template: str, **values: Any) -> Html:
        revision = self.core.revision
        text = templates.get_template(f"{template}.html").render(
            visit=self,
            catalogue=revision.catalogue,
            zone=revision.calendar.zone,
            today=revision.calendar.day(self.core.clock.now()),
            is_demo=self.request.app.state.phones is not None,
            news=_NEWS.get(self.query.get("news", "")),
            **values,
        )
        status = explain(self.request, self.error)[0] if self.error else 200
        return Response(text, media_type="text/html", status_code=status)


def go(path: str, news: str | None = None, **query: object) -> Html:
    headers = {"Location": link(PREFIX + path, **query, news=news)}
    return Response("", status_code=303, media_type="text/html", headers=headers)


View = Callable[[Visit], Awaitable[Html]]
ROUTES: list[tuple[View, HTTPRouteHandler]] = []


def page(path: str, access: dict[str, Any]) -> Callable[[View], View]:
    def register(view: View) -> View:
        async def look(request: Request[Any, Any, Any]) -> Html:
            return await view(Visit(request))

        ROUTES.append((view, get(PREFIX + path, opt=access | {"page": True})(look)))
        return view

    return register


def action(
    path: str, access: dict[str, Any], back: View, *, upload: bool = False
) -> Callable[[View], View]:
    """If it is refused, `back` is shown, with the reason and with what was typed."""

    def register(view: View) -> View:
        async def act(request: Request[Any, Any, Any]) -> Html:
            await (visit := Visit(request)).read_form()
            try:
                return await view(visit)
            except Refusal as refusal:
                visit.error = refusal
                return await back(visit)

        most_bytes = MAX_BYTES if upload else 2**20 if "roles" in access else 2**14
        options = access | {"page": True}
        ROUTES.append(
            (view, post(PREFIX + path, opt=options, request_max_body_size=most_bytes)(act))
        )
        return view

    return register


def error_page(request: Request[Any, Any, Any], error: Exception) -> Html:
    if isinstance(error, HTTPException) and error.status_code == 401:
        if "HX-Request" in request.headers:
            return Response("", status_code=401, headers={"HX-Redirect": f"{PREFIX}/sign-in"})
        return go("/sign-in")
    status, detail = explain(request, error)
    response = Visit(request).render("error", status=status, detail=detail)
    response.status_code = status
    return response
