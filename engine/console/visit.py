"""One request for a page, and the two kinds of route: a page to look at, and a form's action."""

import asyncio
import hashlib
import hmac
import re
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any
from urllib.parse import quote

import msgspec
from litestar import Request, Response, get, post
from litestar.datastructures import UploadFile
from litestar.exceptions import HTTPException
from litestar.handlers import HTTPRouteHandler

from engine.api.guard import COOKIE
from engine.api.problems import explain
from engine.console import language
from engine.console.news import news_named
from engine.console.once import once
from engine.console.rendering import link, templates
from engine.core import Core
from engine.errors import Forbidden, NotFound, Refusal, phrase
from engine.files.isolation import Source
from engine.files.tables import MAX_BYTES
from engine.runtime.addresses import client_address

PREFIX = "/console"
VISITOR_COOKIE = "piippu_visitor"  # what the sign-in form's CSRF token is tied to

Html = Response[str]
StoredId = Annotated[int, msgspec.Meta(ge=0, le=2**53)]

_OUR_FIELDS = ("csrf", "form_key")
_SECRET_FIELD = re.compile(r".*(password|secret|token)|old|new|code")


class Visit:
    def __init__(self, request: Request[Any, Any, Any]) -> None:
        self.request = request
        self.core: Core = request.app.state.node.core
        self.who: Any = request.state.get("sign_in")
        self.path: dict[str, Any] = request.scope.get("path_params") or {}
        self.query = request.query_params
        self.form: dict[str, str] = {}
        self.pairs: list[tuple[str, str]] = []  # the form again, with a name as often as it came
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

    @property
    def here(self) -> str:
        """The path and the query that were asked for."""
        scope = self.request.scope
        query = quote(scope["query_string"], safe="%&=+")
        return quote(scope["path"]) + (f"?{query}" if query else "")

    @property
    def filled_in(self) -> list[tuple[str, str]]:
        """What may be carried over to another form, which a password may not."""
        return [
            (name, value)
            for name, value in self.pairs
            if name not in _OUR_FIELDS and not _SECRET_FIELD.fullmatch(name)
        ]

    def id(self) -> int:
        if not 0 <= self.path["id"] < 2**53:
            raise NotFound(phrase("There is no such thing."))
        return int(self.path["id"])

    def field(self, name: str) -> str:
        return self.form.get(name, "").strip()

    def fields(self, name: str) -> list[str]:
        """Every value of a name that several checkboxes share."""
        return [value for each, value in self.pairs if each == name]

    def typed(self, name: str, kind: Any) -> Any:
        try:
            return msgspec.convert(self.field(name), kind, strict=False)
        except msgspec.ValidationError:
            raise Refusal(
                phrase("Something in the form is missing or wrong. Check it, and send it again.")
            ) from None

    def may(self, *roles: str) -> bool:
        return self.who is not None and self.who.role in ("admin", *roles)

    async def read_form(self) -> None:
        try:
            given = await self.request.form()
        except UnicodeError:
            raise Refusal(phrase("The form is not UTF-8.")) from None
        for name, value in given.multi_items():
            if isinstance(value, UploadFile):
                self.file, value = value.file, value.filename
            self.pairs.append((name, str(value or "").replace("\r\n", "\n")))
        self.form = dict(self.pairs)
        if not self.secret or not hmac.compare_digest(
            self.field("csrf").encode(), self.csrf.encode()
        ):
            raise Forbidden(
                phrase("The form is out of date. Load the page again, and send it once more.")
            )

    async def fingerprint(self) -> bytes:
        """The same only for the same showing of a form, filled in alike by the same visitor."""
        file_digest = await asyncio.to_thread(_digest_of, self.file) if self.file else b""
        return hashlib.sha256(msgspec.msgpack.encode((self.here, self.pairs, file_digest))).digest()

    def render(self, template: str, **values: Any) -> Html:
        revision = self.core.revision
        text = templates.get_template(f"{template}.html").render(
            visit=self,
            catalogue=revision.catalogue,
            zone=revision.calendar.zone,
            today=revision.calendar.day(self.core.clock.now()),
            is_demo=self.request.app.state.phones is not None,
            news=news_named(self.query.get("news", "")),
            **values,
        )
        status = explain(self.request, self.error)[0] if self.error else 200
        return Response(text, media_type="text/html", status_code=status)


def _digest_of(file: Source) -> bytes:
    if isinstance(file, bytes):
        return hashlib.sha256(file).digest()
    digest = hashlib.sha256()
    file.seek(0)
    while chunk := file.read(2**20):
        digest.update(chunk)
    file.seek(0)
    return digest.digest()


class Question(Refusal):
    """It is put on a page of its own, whose button sends the same form again with `mark`."""

    def __init__(self, words: str, consequences: Sequence[str], button: str, cancel: str) -> None:
        super().__init__(words)
        self.words, self.consequences, self.button = words, consequences, button
        self.cancel = PREFIX + cancel
        self.mark = f"confirmed_{hashlib.sha256(words.encode()).hexdigest()[:16]}"


def confirm(visit: Visit, question: str, *consequences: str, button: str, cancel: str) -> None:
    """Returns only once the visitor has said yes to this question. `cancel` is where no leads."""
    if (asked := Question(question, consequences, button, cancel)).mark not in visit.form:
        raise asked


def go(path: str, news: str | None = None, **query: object) -> Html:
    headers = {"Location": link(PREFIX + path, **query, news=news)}
    return Response("", status_code=303, media_type="text/html", headers=headers)


View = Callable[[Visit], Awaitable[Html]]


@dataclass
class Action:
    view: View
    back: View
    is_repeatable: bool

    async def answer(self, visit: Visit) -> Html:
        try:
            if self.is_repeatable or not visit.field("form_key"):
                return await self.view(visit)
            return await once(visit.core, await visit.fingerprint(), lambda: self.view(visit))
        except Question as question:
            return visit.render("confirm", question=question)
        except Refusal as refusal:
            visit.error = refusal
            return await self.back(visit)


ROUTES: list[tuple[View, HTTPRouteHandler]] = []
ACTIONS: dict[str, Action] = {}  # by their paths


def page(path: str, access: dict[str, Any]) -> Callable[[View], View]:
    def register(view: View) -> View:
        async def look(request: Request[Any, Any, Any]) -> Html:
            return await view(Visit(request))

        ROUTES.append((view, get(PREFIX + path, opt=access | {"page": True})(look)))
        return view

    return register


def action(
    path: str, access: dict[str, Any], back: View, *, upload: bool = False, repeatable: bool = False
) -> Callable[[View], View]:
    """If it is refused, `back` is shown, with the reason and with what was typed.

    Sent twice, it acts once. A preview, which changes nothing, is spared that as `repeatable`.
    """

    def register(view: View) -> View:
        ACTIONS[path] = Action(view, back, repeatable)

        async def act(request: Request[Any, Any, Any]) -> Html:
            await (visit := Visit(request)).read_form()
            return await ACTIONS[path].answer(visit)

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
