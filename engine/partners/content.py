"""Fetching a text from a content server or a script, and reading the answer."""

import asyncio
import re
from codecs import BOM_UTF8
from collections import defaultdict
from collections.abc import Awaitable, Callable
from email.message import Message
from functools import lru_cache
from html.parser import HTMLParser
from urllib.parse import unquote_to_bytes
from xml.etree.ElementTree import ParseError

import msgspec
from defusedxml import ElementTree
from msgspec.structs import replace

from engine.catalogue.model import ContentSource, ContentStyle
from engine.errors import Refusal, flat_phrase
from engine.gateways import query
from engine.partners import scripts
from engine.partners.caller import Caller
from engine.partners.responses import MAX_ANSWER_BYTES, Failure, PartnerResponse
from engine.sms.content import Extras, Fetched, check_content, extras_of

MOST_CALLS_AT_ONCE = 100  # to one address
_LONGEST_REPORT_URL = 2500
_BLANK = "\ufeff \t\r\n"
# PHP and CGI scripts print their own errors into an answer whose status is still 200.
_ERROR_PAGE = re.compile(
    r"(?:Fatal error|Parse error|Warning|Notice|Deprecated): .{0,500}? in \S{1,300}\.php\b"
    r"|Traceback \(most recent call last\)"
)
_SUCCESS = {"piippu": (200,), "steam": (200,), "kannel": (200, 202)}


class _Document(Extras, frozen=True):
    text: str = ""
    price_cents: int | None = None


class ContentServers:
    def __init__(self, caller: Caller) -> None:
        self._caller = caller
        self._calls: defaultdict[str, asyncio.Semaphore] = defaultdict(
            lambda: asyncio.Semaphore(MOST_CALLS_AT_ONCE)
        )

    async def fetch(self, url: str, request_id: str, request: object, seconds: float) -> Fetched:
        async def call(left_seconds: float) -> Fetched:
            body = msgspec.json.encode(request)
            answer = await self._caller.post(url, request_id, body, left_seconds)
            return _fetched(answer, _read(answer))

        return await self._in_turn(url, seconds, call)

    async def ask_script(self, source: ContentSource, order: scripts.Order) -> Fetched:
        address = scripts.steam_address if source.style == "steam" else scripts.kannel_address

        async def call(left_seconds: float) -> Fetched:
            answer = await self._caller.get(address(source.url, order), left_seconds)
            fetched = _from_script(answer, source.style)
            named = answer.headers.get("X-Pipe-DLRURL", "").strip() or source.report_url
            if source.style != "steam" or not named:
                return fetched
            return self._with_report_url(fetched, scripts.report_address(named, order))

        return await self._in_turn(source.url, source.timeout_seconds, call)

    def _with_report_url(self, fetched: Fetched, url: str) -> Fetched:
        try:
            self._caller.check_address(url)
        except Refusal as refusal:
            return replace(fetched, why_no_reports=str(refusal))
        if len(url) > _LONGEST_REPORT_URL:
            too_long = flat_phrase("It is over {most} characters.", most=_LONGEST_REPORT_URL)
            return replace(fetched, why_no_reports=too_long)
        return replace(fetched, report_url=url)

    async def _in_turn(
        self, url: str, seconds: float, call: Callable[[float], Awaitable[Fetched]]
    ) -> Fetched:
        """At a peak it first waits for a free call. That wait is part of its `seconds`."""
        calls, left_seconds = self._calls[url], seconds
        if calls.locked():
            try:
                async with asyncio.timeout(seconds) as limit:
                    await calls.acquire()
            except TimeoutError:
                busy = flat_phrase(
                    "All of its {most} calls were taken for {seconds:g} s.",
                    most=MOST_CALLS_AT_ONCE,
                    seconds=seconds,
                )
                return Fetched(failure=busy)
            left_seconds = round((limit.when() or 0) - asyncio.get_running_loop().time(), 2)
        else:
            await calls.acquire()
        try:
            return await call(left_seconds)
        except (Failure, Refusal) as error:
            return Fetched(failure=str(error))
        except (ValueError, LookupError, ParseError, RecursionError, msgspec.DecodeError) as error:
            return Fetched(
                failure=flat_phrase("Its answer cannot be read: {error!r}.", error=str(error)[:100])
            )
        finally:
            calls.release()


def _fetched(answer: PartnerResponse, document: _Document) -> Fetched:
    text, extras = document.text.strip(_BLANK), extras_of(document)
    check_content(text, extras)
    if _ERROR_PAGE.search(text):
        raise Failure(flat_phrase("Its answer has a program's error message in it."))
    return Fetched(text, extras, _price(answer, document))


def _from_script(answer: PartnerResponse, style: ContentStyle) -> Fetched:
    """A script may have nothing to say, and then nothing is sent or charged."""
    if answer.status == 204 or (answer.status in _SUCCESS[style] and answer.body == b""):
        return Fetched(price_cents=0)
    document = _read(answer, style)
    if not (document.text.strip(_BLANK) or extras_of(document)):
        return Fetched(price_cents=0)
    return _fetched(answer, document)


def _price(answer: PartnerResponse, document: _Document) -> int | None:
    """A script written for Steam says it in Steam's headers. The lowest that is said holds."""
    if answer.headers.get("X-Pipe-Success", "").strip().lower() == "false":
        return 0
    charge = answer.headers.get("X-Pipe-Charge", "").strip()
    if charge and not re.fullmatch(r"[0-9]{1,6}", charge):
        raise Failure(
            flat_phrase("Its X-Pipe-Charge, {charge!r}, is not whole cents.", charge=charge[:20])
        )
    said = (int(charge) if charge else None, document.price_cents)
    return min((each for each in said if each is not None), default=None)


def _read(answer: PartnerResponse, style: ContentStyle = "piippu") -> _Document:
    if answer.status not in _SUCCESS[style]:
        raise Failure(flat_phrase("It answered {status}.", status=answer.status))
    if answer.body is None:
        raise Failure(flat_phrase("Its answer is over {most} KB.", most=MAX_ANSWER_BYTES // 1024))
    is_script = style != "piippu"
    media_type, charset = _content_type(
        answer.headers.get("Content-Type", "text/plain" if is_script else "none/none")
    )
    match media_type:
        case "text/plain" | "text/html":
            if answer.body.startswith(BOM_UTF8):
                text = answer.body.decode("utf-8-sig")
            elif is_script and not charset:
                text = query.decode(answer.body, scripts.CHARSET)
            else:
                text = answer.body.decode(charset or "utf-8")
            return _Document(text=plain_text(text) if media_type == "text/html" else text)
        case "application/json" if not is_script:
            return msgspec.json.decode(answer.body.removeprefix(BOM_UTF8), type=_Document)
        case "application/octet-stream":
            udh = answer.headers.get("X-Pipe-UDH", "")
            udh = unquote_to_bytes(udh).hex() if "%" in udh else udh
            return _Document(udh=udh, data=answer.body.hex())
        case "application/vnd.wap.si" | "text/vnd.wap.si":
            [indication] = ElementTree.fromstring(answer.body).iter("indication")
            return _Document(text=indication.text or "", wap_url=indication.attrib["href"])
    raise Failure(
        flat_phrase(
            "It answered with {media_type!r}, which cannot be sent.", media_type=media_type[:60]
        )
    )


@lru_cache(maxsize=64)
def _content_type(value: str) -> tuple[str, str | None]:
    """Gives the media type, and the charset if it names one."""
    header = Message()
    header["Content-Type"] = value
    return header.get_content_type(), header.get_content_charset()


class _TextOnly(HTMLParser):
    _UNSEEN = ("script", "style", "title", "template")
    _BREAKS = re.compile(r"br|p|div|li|tr|h[1-6]|section|article|blockquote|hr")

    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self._hidden_by: str | None = None

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag in self._UNSEEN:
            self._hidden_by = self._hidden_by or tag
        self._separate(tag)

    def handle_endtag(self, tag: str) -> None:
        if tag == self._hidden_by:
            self._hidden_by = None
        self._separate(tag)

    def _separate(self, tag: str) -> None:
        self.pieces.append("\n" if self._BREAKS.fullmatch(tag) else " " * (tag in ("td", "th")))

    def handle_data(self, data: str) -> None:
        if not self._hidden_by:
            self.pieces.append(re.sub(r"\s+", " ", data))


def plain_text(html: str) -> str:
    parser = _TextOnly()
    try:
        parser.feed(html)
        parser.close()
    except AssertionError as error:  # how older Pythons refuse a marked section
        raise ValueError(error) from None
    lines = (" ".join(line.split()) for line in "".join(parser.pieces).split("\n"))
    return "\n".join(filter(None, lines))
