"""One request for a page, and the two kinds of route: a page to look at, and a form's action."""

import asyncio
import hashlib
import hmac
import re
import secrets
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Any, NamedTuple
from urllib.parse import quote, unquote

import msgspec
from litestar import Request, Response, get, post
from litestar.datastructures import UploadFile
from litestar.exceptions import HTTPException
from litestar.handlers import HTTPRouteHandler

from engine.api.guard import COOKIE, MustEnrol
from engine.api.problems import explain
from engine.console import language, way_back
from engine.console.news import news_named
from engine.console.once import REMEMBERED_FOR, once, was_sent
from engine.console.rendering import link, templates
from engine.core import Core
from engine.errors import Forbidden, NotFound, Refusal, phrase
from engine.files.isolation import Source
from engine.files.tables import MAX_BYTES
from engine.runtime.addresses import client_address
from engine.staff import drafts

PREFIX = "/console"
VISITOR_COOKIE = "piippu_visitor"  # what the sign-in form's CSRF token is tied to
LANGUAGE_COOKIE = "piippu_language"
RETURN_COOKIE = "piippu_return"  # the page to go back to after signing in
DRAFT_COOKIE = "piippu_drafts"  # the key to what was typed there

Html = Response[str]
StoredId = Annotated[int, msgspec.Meta(ge=0, le=2**53)]

_OUR_FIELDS = ("csrf", "form_key")
_SECRET_FIELD = re.compile(r".*(password|secret|token)|old|new|code")


class OutOfDate(Forbidden):
    """The form is not from this sign-in."""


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
        self.is_draft = False  # the form is one that was kept while they signed in again
        chosen = (self.who and self.who.language) or request.cookies.get(LANGUAGE_COOKIE)
        self.speak(chosen)
        self.secret = request.cookies.get(COOKIE if self.who else VISITOR_COOKIE, "")

    def speak(self, chosen: str | None) -> None:
        wishes = self.request.headers.get("Accept-Language", "")[:200]
        language.locale.set(
            language.choose(wishes, chosen if chosen in language.LANGUAGES else None)
        )

    @property
    def csrf(self) -> str:
        """It holds for one sign-in. Its tail still tells whose form it was when that has ended."""
        token = self._signature("csrf", self.secret)
        return f"{token}_{self._signed_author(self.who.user_id)}" if self.who else token

    @property
    def author(self) -> int | None:
        """The id of the user to whom the form was shown."""
        tail = re.fullmatch(r"[0-9a-f]+_(([0-9]{1,15})_[0-9a-f]+)", self.field("csrf"))
        if tail and hmac.compare_digest(tail[1], self._signed_author(int(tail[2]))):
            return int(tail[2])
        return None

    def _signed_author(self, user_id: int) -> str:
        return f"{user_id}_{self._signature('author', str(user_id))[:32]}"

    def _signature(self, purpose: str, text: str) -> str:
        return hmac.digest(self.core.derived_key(purpose), text.encode(), "sha256").hex()

    @property
    def is_htmx(self) -> bool:
        return "HX-Request" in self.request.headers

    @property
    def return_page(self) -> str:
        """Where they were when they were sent to sign in. Each tab's form remembers its own."""
        address = self.field("next") or unquote(self.request.cookies.get(RETURN_COOKIE, ""))
        return way_back.page_at(address) or PREFIX

    def remember_page(self, response: Html, page: str) -> Html:
        return self.set_cookie(response, RETURN_COOKIE, quote(page, ""), drafts.LASTS)

    def set_cookie(
        self, response: Html, name: str, value: str, lasts: timedelta | None = None
    ) -> Html:
        """It lasts until the browser is closed, if not said. An empty value removes it."""
        headers, seconds = self.request.headers, int(lasts.total_seconds()) if lasts else None
        is_https = "https" in (self.request.scope["scheme"], headers.get("X-Forwarded-Proto"))
        is_secure = is_https or self.core.settings.public_url == f"https://{headers.get('Host')}"
        response.set_cookie(
            name, value, seconds if value else 0, httponly=True, samesite="lax", secure=is_secure
        )
        return response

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
    def query_lists(self) -> dict[str, list[str]]:
        """Each name with all its values, in the order of the address."""
        return {name: self.query.getall(name) for name in self.query}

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
        await self.read_unchecked_form()
        if not self.secret or not hmac.compare_digest(
            self.field("csrf").encode(), self.csrf.encode()
        ):
            raise OutOfDate(
                phrase("The form is out of date. Load the page again, and send it once more.")
            )

    async def read_unchecked_form(self) -> None:
        try:
            given = await self.request.form()
        except UnicodeError:
            raise Refusal(phrase("The form is not UTF-8.")) from None
        # Not `multi_items`: its order differs from process to process, and so would `fingerprint`.
        for name, value in given.items():
            if isinstance(value, UploadFile):
                self.file, value = value.file, value.filename
            self.pairs.append((name, str(value or "").replace("\r\n", "\n")))
        self.form = dict(self.pairs)

    async def take_draft(self) -> None:
        """Fills in the form with what they had typed on this page, if any was kept."""
        secret, page = self.request.cookies.get(DRAFT_COOKIE), way_back.page_at(self.here)
        if secret and page and self.who and not self.is_htmx:
            fields = await drafts.take(self.core, drafts.Place(secret, self.who.user_id, page))
            if fields is not None:
                self.pairs, self.form, self.is_draft = fields, dict(fields), True

    async def fingerprint(self) -> bytes:
        """The same only for the same showing of a form, filled in alike by the same visitor."""
        file_digest = await asyncio.to_thread(_digest_of, self.file) if self.file else b""
        return hashlib.sha256(msgspec.msgpack.encode((self.here, self.pairs, file_digest))).digest()

    def render(self, template: str, **values: Any) -> Html:
        revision = self.core.revision
        is_look = self.request.method == "GET"  # a form posts to an address with stale news
        text = templates.get_template(f"{template}.html").render(
            visit=self,
            catalogue=revision.catalogue,
            zone=revision.calendar.zone,
            today=revision.calendar.day(self.core.clock.now()),
            is_demo=self.request.app.state.phones is not None,
            news=news_named(self.query.get("news", "")) if is_look else None,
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
    remembered_for: timedelta

    async def answer(self, visit: Visit) -> Html:
        try:
            if self.is_repeatable or not visit.field("form_key"):
                return await self.view(visit)
            return await once(
                visit.core, await visit.fingerprint(), lambda: self.view(visit), self.remembered_for
            )
        except Question as question:
            return visit.render("confirm", question=question)
        except Refusal as refusal:
            visit.error = refusal
            return await self.back(visit)


ROUTES: list[tuple[View, HTTPRouteHandler]] = []
ACTIONS: dict[str, Action] = {}  # by their paths
_PAGE_PATHS: dict[View, str] = {}


def page(path: str, access: dict[str, Any]) -> Callable[[View], View]:
    def register(view: View) -> View:
        async def look(request: Request[Any, Any, Any]) -> Html:
            await (visit := Visit(request)).take_draft()
            return await view(visit)

        if "roles" in access:
            _PAGE_PATHS[view] = PREFIX + path
            way_back.allow(PREFIX + path)
        ROUTES.append((view, get(PREFIX + path, opt=access | {"page": True})(look)))
        return view

    return register


def action(
    path: str,
    access: dict[str, Any],
    back: View,
    *,
    upload: bool = False,
    repeatable: bool = False,
    resumable: bool = True,
) -> Callable[[View], View]:
    """If it is refused, `back` is shown, with the reason and with what was typed.

    Sent twice, it acts once. A preview, which changes nothing, is spared that as `repeatable`.
    If its sign-in has ended, it does not act, and if `resumable` it is shown again after the next.
    """

    async def keep_draft(request: Request[Any, Any, Any]) -> None:
        visit = Visit(request)
        if not upload:  # a stranger's could fill the disk, and a file cannot be put back in a form
            with suppress(Refusal, HTTPException):
                await visit.read_unchecked_form()
        request.state.interruption = await _interrupt(visit, back)

    def register(view: View) -> View:
        # An open form's answer signs somebody in, which only a double click may get a second time.
        remembered_for = REMEMBERED_FOR if "roles" in access else timedelta(minutes=1)
        ACTIONS[path] = Action(view, back, repeatable, remembered_for)

        async def act(request: Request[Any, Any, Any]) -> Html:
            try:
                await (visit := Visit(request)).read_form()
            except OutOfDate:  # they may have signed in again in another tab
                if not visit.who or visit.author != visit.who.user_id:
                    raise
                stopped = await _interrupt(visit, back)
                return stopped.keep_key(visit, _send_to(visit, stopped.page or PREFIX))
            return await ACTIONS[path].answer(visit)

        most_bytes = MAX_BYTES if upload else 2**20 if "roles" in access else 2**14
        options = access | {"page": True, "keep_draft": keep_draft if resumable else None}
        ROUTES.append(
            (view, post(PREFIX + path, opt=options, request_max_body_size=most_bytes)(act))
        )
        return view

    return register


# A sign-in that has ended
#
# The guard lets the action keep its form as a draft, and refuses the request. The visitor is sent
# to sign in, with the page's address in one cookie and the draft's key in another. When the same
# user next opens that page, it shows the draft as it would a refused form, and sends nothing.


class _Interruption(NamedTuple):
    page: str | None
    draft_key: str | None = None

    def keep_key(self, visit: Visit, response: Html) -> Html:
        if self.draft_key:
            visit.set_cookie(response, DRAFT_COOKIE, self.draft_key, drafts.LASTS)
        return response


async def _interrupt(visit: Visit, back: View) -> _Interruption:
    """Keeps the form, unless nothing shows that we gave it out, or it has acted already."""
    headers = visit.request.headers
    addresses = (
        headers.get("HX-Current-URL") or headers.get("Referer") or "",
        visit.here,
        way_back.filled(_PAGE_PATHS.get(back, ""), visit.path),
    )
    page = next(filter(None, map(way_back.page_at, addresses)), None)
    if not (page and visit.author) or await was_sent(visit.core, await visit.fingerprint()):
        return _Interruption(page)
    key = visit.request.cookies.get(DRAFT_COOKIE, "")
    key = key if re.fullmatch("[0-9a-f]{64}", key) else secrets.token_hex(32)
    await drafts.keep(visit.core, drafts.Place(key, visit.author, page), visit.filled_in)
    return _Interruption(page, key)


def _turn_away(visit: Visit, path: str) -> Html:
    stopped = visit.request.state.get("interruption") or _Interruption(None)
    if visit.request.method == "GET":
        address = visit.request.headers.get("HX-Current-URL", "") if visit.is_htmx else visit.here
        stopped = _Interruption(way_back.page_at(address))
    response = stopped.keep_key(visit, _send_to(visit, PREFIX + path))
    return visit.remember_page(response, stopped.page) if stopped.page else response


def _send_to(visit: Visit, address: str) -> Html:
    """htmx would put the page that a redirect leads to inside the one that is open."""
    if visit.is_htmx:
        return Response("", status_code=401, headers={"HX-Redirect": address})
    return go(address.removeprefix(PREFIX))


def error_page(request: Request[Any, Any, Any], error: Exception) -> Html:
    visit = Visit(request)
    if isinstance(error, HTTPException) and error.status_code == 401:
        return _turn_away(visit, "/sign-in")
    if isinstance(error, MustEnrol):
        return _turn_away(visit, "/account/two-factor")
    status, detail = explain(request, error)
    response = visit.render("error", status=status, detail=detail)
    response.status_code = status
    return response
