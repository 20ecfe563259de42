"""What an item of the catalogue would say, when, and at what cost, before it is saved.

Nothing here words a text. We put the draft into a copy of the catalogue, and let an imaginary
subscriber text it through the function that decides real texts. What is sent unasked comes from
the functions that send it. A draft is rarely whole, so stand-ins fill in for what it lacks.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice, pairwise
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import replace

from billing.decision import Spent
from engine.catalogue import shape, telling
from engine.catalogue.cautions import cautions_in
from engine.catalogue.checks import faults_in, texts
from engine.catalogue.costs import Cost, cost_of
from engine.catalogue.faults import Fault, Finding
from engine.catalogue.live import Revision
from engine.catalogue.matching import (
    HelpRequest,
    JoinRequest,
    KeywordRequest,
    OkRequest,
    Request,
    SkipRequest,
    StopRequest,
)
from engine.catalogue.model import Catalogue
from engine.catalogue.reading import Reading
from engine.catalogue.templates import defused, placeholders_in
from engine.catalogue.wording import fill, fill_for_push, fill_for_shortcode, push_as_sent, standard
from engine.catalogue.words import keys_of
from engine.core import Core
from engine.gateways.adapter import Incoming
from engine.inbound.case import Account, Case, Code, Outcome
from engine.inbound.decision import decide_message
from engine.outbound.schedules import SLOTS_SHOWN
from engine.services import retiming
from engine.services.revisions import new_among
from engine.support import trial
from subscriptions.schedule import after_quiet, slots_after

Previewed = Literal["keywords", "channels", "shortcodes", "schedules"]
Occasion = Literal[
    "order",
    "unclear_order",
    "wrong_option",
    "sold_out",
    "closed",
    "over_cap",
    "join",
    "unclear_join",
    "monthly",
    "series",
    "skip",
    "reminder",
    "leave",
    "term_end",
    "help",
    "stop",
    "unknown",
    "error",
    "limit",
    "blocked",
    "slot",
]

_MOST_IN_TURN = 3
_SAMPLE_ARGS, _SAMPLE_CODE, _SAMPLE_MESSAGES = "Turku", "SAMPLE", 10


class Exchange(Struct, frozen=True):
    occasion: Occasion
    text: str | None  # what the subscriber sends, if it is an answer
    reply: trial.Sms | None  # None if we send no text, or cannot know it
    price_cents: int = 0
    written_by: Literal["catalogue", "content_server", "gateway", "queue"] = "catalogue"


class ComingSlot(Struct, frozen=True):
    at: datetime
    goes_at: datetime | None  # after quiet hours; None if the next slot takes its place by then


class Preview(Struct, frozen=True):
    faults: list[Finding]
    cautions: list[Finding]  # its own, and any that it brings elsewhere; none while it has faults
    exchanges: list[Exchange]
    price: trial.Price | None
    slots: list[ComingSlot]
    cost: Cost | None


async def of_item(core: Core, section: Previewed, name: str, values: dict[str, Any]) -> Preview:
    shape.check_values(values)
    await core.refresh()
    live, now = core.revision.catalogue, core.clock.now()
    read = Reading.with_item(live, section, name, values)
    draft = read.catalogue
    faults = read.faults + [f for f in faults_in(draft, core.settings) if not read.is_echo(f)]
    doubts = () if faults else cautions_in(draft, core.settings)
    elsewhere = (
        each for each in cautions_in(live, core.settings) if each.place[:2] != (section, name)
    )
    found = Preview(
        faults=[Finding(each.place, each.message) for each in faults],
        cautions=new_among(doubts, elsewhere),
        exchanges=[],
        price=None,
        slots=[],
        cost=None,
    )
    if (whole := _made_whole(draft, section, name)) is None:
        return found
    found = replace(
        found,
        exchanges=list(_Rehearsal(core, whole, now).exchanges(section, name)),
        price=_price(core, whole, section, name),
    )
    today = core.revision.calendar.day(now)
    if section == "channels":
        return replace(found, cost=cost_of(whole, name, today))
    if section == "schedules" and _has_timing(whole, name, faults):
        cost = cost_of(whole, whole.schedules[name].channel, today)
        return replace(found, slots=await _slots(core, whole, name), cost=cost)
    return found


def _has_timing(catalogue: Catalogue, name: str, faults: list[Fault]) -> bool:
    is_wrong = any(each.place == ("schedules", name, "cron") for each in faults)
    return bool(catalogue.schedules[name].cron) and not is_wrong


def _made_whole(draft: Catalogue, section: Previewed, name: str) -> Catalogue | None:
    """None if it has nothing to show, or does not yet say what it belongs to."""
    item = getattr(draft, section).get(name)
    match section:
        case "keywords" | "channels" if item.shortcode in draft.shortcodes:
            item = replace(item, words=tuple(filter(keys_of, item.words)) or ("XYZ",))
        case "schedules" if item.channel in draft.channels:
            pass
        case "shortcodes" if item.gateway in draft.gateways:
            pass
        case _:
            return None
    for key in {str(place[2]) for place, _, _ in texts(draft) if place[:2] == (section, name)}:
        value, known = getattr(item, key), placeholders_in(item, key)
        is_one = isinstance(value, str)
        safe = defused(value, known) if is_one else tuple(defused(each, known) for each in value)
        item = replace(item, **{key: safe})
    return replace(draft, **{section: getattr(draft, section) | {name: item}})


def _price(core: Core, catalogue: Catalogue, section: Previewed, name: str) -> trial.Price | None:
    item, rate = getattr(catalogue, section)[name], None
    cents = item.price_cents
    if section == "schedules":
        cents = catalogue.slot_price_cents(item)
        rate = catalogue.channels[item.channel].own_vat_basis_points
    elif section != "shortcodes":
        cents = cents or catalogue.shortcodes[item.shortcode].price_cents
        rate = item.own_vat_basis_points
    return trial.priced(core, cents, rate) if cents else None


async def _slots(core: Core, draft: Catalogue, name: str) -> list[ComingSlot]:
    async with core.transaction() as tx:
        since = await retiming.would_go_on_after(tx, draft, name)
    schedule, zone = draft.schedules[name], tx.revision.calendar.zone
    found = []
    for at, following in islice(pairwise(slots_after(schedule.cron, zone, since)), SLOTS_SHOWN):
        goes_at = after_quiet(draft.channels[schedule.channel].quiet_hours, zone, at)
        found.append(ComingSlot(at, goes_at if goes_at < following else None))
    return found


class _Rehearsal:
    """One imaginary subscriber, and what they are told."""

    def __init__(self, core: Core, catalogue: Catalogue, now: datetime) -> None:
        self._core, self._catalogue, self._now = core, catalogue, now
        keywords = {
            name: replace(each, opens_at=None, closes_at=None, max_per_subscriber=None)
            for name, each in catalogue.keywords.items()
        }
        always_open = replace(catalogue, keywords=keywords)
        self._revision = Revision(core.revision.number + 1, always_open, core.revision.past)
        self._account = Account(0)
        self._number = ""
        self._outcome: Outcome | None = None  # of their last text
        self._is_sold_out = False

    def exchanges(self, section: Previewed, name: str) -> Iterator[Exchange]:
        return {
            "keywords": self._of_keyword,
            "channels": self._of_channel,
            "shortcodes": self._of_shortcode,
            "schedules": self._of_schedule,
        }[section](name)

    def _of_keyword(self, name: str) -> Iterator[Exchange]:
        keyword = self._catalogue.keywords[name]
        self._number, word = keyword.shortcode, keyword.words[0]
        takes_args = any("{args}" in each for each in (keyword.reply, *keyword.replies))
        args = keyword.choices[0] if keyword.choices else _SAMPLE_ARGS * takes_args
        text, order = f"{word} {args}".strip(), KeywordRequest(name, args)
        was_asked = False
        for _ in keyword.replies[:_MOST_IN_TURN] or [keyword.reply]:
            yield self._answer("order", text, order)
            if was_asked := self._outcome is Outcome.ASKED_TO_CONFIRM:
                yield self._answer("order", f"{word} OK", OkRequest(KeywordRequest(name, "OK")))
        if keyword.confirm_text and keyword.price_cents and not was_asked:
            yield self._answer("unclear_order", None, replace(order, is_unclear=True))
        if keyword.options:
            yield self._answer("wrong_option", f"{word} Xyz", KeywordRequest(name, "Xyz"))
        refusals: list[tuple[Occasion, str, object]] = [
            ("closed", keyword.closed_reply, keyword.opens_at or keyword.closes_at),
            ("over_cap", keyword.cap_reply, keyword.max_per_subscriber),
        ]
        for occasion, own, is_set in refusals:
            if own or is_set:
                template = own or standard(self._catalogue, occasion)
                yield self._unasked(occasion, fill(self._catalogue, template, keyword, args=args))
        if keyword.code_pool:
            self._is_sold_out = True
            last = self._answer("sold_out", text, order)
            if self._outcome is Outcome.ASKED_TO_CONFIRM:
                last = self._answer("sold_out", text, OkRequest(KeywordRequest(name, "OK")))
            yield last

    def _of_channel(self, name: str) -> Iterator[Exchange]:
        catalogue, channel = self._catalogue, self._catalogue.channels[name]
        self._number, word, terms = channel.shortcode, channel.words[0], channel.terms(0)
        if channel.confirm_text and not channel.confirm:
            yield self._answer("unclear_join", None, JoinRequest(name, is_unclear=True))
            self._account = Account(0)
        greeter: Literal["gateway", "catalogue"] = (
            "gateway" if channel.gateway_greets else "catalogue"
        )
        joined = self._answer("join", word, JoinRequest(name))
        yield joined if joined.reply else replace(joined, written_by=greeter)
        if self._outcome is Outcome.ASKED_TO_CONFIRM:
            yield self._answer("join", "OK", OkRequest(None))
        own: Occasion = "series" if channel.series else "monthly"
        for template in filter(None, channel.series[:_MOST_IN_TURN] or [channel.monthly_text]):
            text = fill_for_push(catalogue, template, channel)
            cents = channel.price_cents
            yield self._unasked(own, push_as_sent(catalogue, channel, text, cents), cents)
        if channel.monthly_text and channel.skip_words:
            self._now += timedelta(days=2)
            yield self._answer("skip", channel.skip_words[0], SkipRequest((name,)))
        if channel.remind_every_days or channel.remind_every_cents or channel.reminder:
            spent = channel.remind_every_cents or _SAMPLE_MESSAGES * channel.price_cents
            yield self._unasked("reminder", telling.reminder(catalogue, channel, terms, spent))
        left = self._answer("leave", f"STOP {word}", StopRequest((name,)))
        yield left if left.reply else replace(left, written_by=greeter)
        if channel.term_days:
            yield self._unasked("term_end", fill(catalogue, channel.goodbye, channel, terms))

    def _of_shortcode(self, number: str) -> Iterator[Exchange]:
        catalogue, shortcode = self._catalogue, self._catalogue.shortcodes[number]
        self._number = number
        yield self._answer("help", catalogue.help_words[0], HelpRequest())
        yield self._answer("stop", "STOP", StopRequest(()))
        notices: dict[Occasion, str] = {
            "unknown": shortcode.unknown_reply,
            "error": shortcode.error_reply,
            "limit": shortcode.limit_reply,
            "blocked": shortcode.blocked_reply,
        }
        for occasion, template in notices.items():
            if occasion == "unknown" and shortcode.unknown_url:
                yield Exchange(occasion, None, None, written_by="content_server")
            else:
                yield self._unasked(occasion, fill_for_shortcode(catalogue, template, number))

    def _of_schedule(self, name: str) -> Iterator[Exchange]:
        catalogue, schedule = self._catalogue, self._catalogue.schedules[name]
        channel, cents = catalogue.channels[schedule.channel], catalogue.slot_price_cents(schedule)
        if schedule.queue or schedule.content_url:
            yield Exchange(
                "slot", None, None, cents, "queue" if schedule.queue else "content_server"
            )
        for template in filter(None, (schedule.text, *schedule.texts[:_MOST_IN_TURN])):
            text = push_as_sent(
                catalogue, channel, fill_for_push(catalogue, template, channel), cents
            )
            yield self._unasked("slot", text, cents)

    def _answer(self, occasion: Occasion, text: str | None, request: Request) -> Exchange:
        catalogue, account = self._catalogue, self._account
        message = Incoming(None, "", self._number, text or "", None, None, b"")
        case = Case(0, message, catalogue.shortcodes[self._number], request)
        pools = [each.code_pool for each in catalogue.keywords.values() if each.code_pool]
        stock = {} if self._is_sold_out else {pool: [Code(0, _SAMPLE_CODE)] for pool in pools}
        decision = decide_message(case, account, stock, self._revision, self._now)
        # Their next text comes when this one's reply has arrived, and has nothing else against it.
        account.spent, account.unreported_codes = Spent(), []
        for number, question in account.confirmations.items():
            account.confirmations[number] = replace(question, shown_at=self._now)
        self._outcome, cents = decision.outcome, decision.reply_cents or decision.prepaid_cents
        if decision.outcome is Outcome.NEEDS_CONTENT:
            cents = catalogue.keywords[decision.service or ""].price_cents
            cents = cents or catalogue.shortcodes[self._number].price_cents
            return Exchange(occasion, text, None, cents, "content_server")
        return replace(self._unasked(occasion, decision.reply, cents), text=text)

    def _unasked(self, occasion: Occasion, reply: str, cents: int = 0) -> Exchange:
        return Exchange(occasion, None, trial.as_sms(self._core, reply) if reply else None, cents)
