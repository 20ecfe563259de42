"""Using one's virtual phone. Only its own row is ever written."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from datetime import datetime, timedelta
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from engine.catalogue.live import Revision
from engine.core import Core, Transaction
from engine.errors import Cents, Conflict, NotFound, Refusal, named, phrase
from engine.inbound.case import Outcome
from engine.outbound import queues
from engine.records import keyword_events
from engine.sms.text import check_text
from engine.staff import audit
from engine.support.virtual_phone import texting
from engine.support.virtual_phone.handset import MOST_LINES, Handset, Kind, Line, Waiting
from engine.support.virtual_phone.pushing import Pushing
from subscriptions.machine import EndReason, State

MOST_SECONDS_AT_ONCE, _MOST_SECONDS_AHEAD = 31 * 86400, 3660 * 86400
MOST_SPENDING_CENTS = 10**8
_MOST_WAITING, _QUEUED_TEXTS_READ = 20, 100

Seconds = Annotated[int, Meta(ge=1, le=MOST_SECONDS_AT_ONCE)]

# Locks the owner's row, which is made if there is none.
_LOCK = """
    INSERT INTO virtual_phones AS phone (owner) VALUES ($1)
    ON CONFLICT (owner) DO UPDATE SET owner = phone.owner RETURNING handset
"""
_SAVE = """
    UPDATE virtual_phones SET handset = $2, has_tried_a_service = has_tried_a_service OR $3
    WHERE owner = $1
"""
_STOCKED_POOLS = """
    SELECT name FROM unnest($1::text[]) AS name WHERE (
        SELECT id FROM codes WHERE pool = name AND message_id IS NULL ORDER BY id LIMIT 1) > 0
"""


class NewText(Struct, frozen=True, forbid_unknown_fields=True):
    shortcode: str
    text: str


class PhonePush(Struct, frozen=True, forbid_unknown_fields=True):
    channel: str
    text: str


class Wait(Struct, frozen=True, forbid_unknown_fields=True):
    seconds: Seconds


class Spending(Struct, frozen=True, forbid_unknown_fields=True):
    cents: int


class Subscribed(Struct, frozen=True):
    channel: str
    state: State
    price_cents: int
    active_from: datetime
    end_reason: EndReason | None


class Conversation(Struct, frozen=True):
    now: datetime  # by the phone's own clock
    is_ahead: bool  # of real time
    lines: list[Line]
    waiting: list[Waiting]
    subscriptions: list[Subscribed]
    total_cents: int  # what all of it would have cost
    month_cents: int
    day_cents: int


class _InUse(Struct):
    tx: Transaction
    handset: Handset
    pushing: Pushing

    def check_room(self) -> None:
        if self.handset.is_full or len(self.handset.waiting) >= _MOST_WAITING:
            raise Conflict(
                phrase(
                    "The phone is full: it holds {lines} messages, and {waiting} that wait. "
                    "Start over.",
                    lines=MOST_LINES,
                    waiting=_MOST_WAITING,
                )
            )

    @property
    def conversation(self) -> Conversation:
        return _conversation(self.handset, self.tx.revision)


async def look(core: Core) -> Conversation:
    async with _in_use(core) as phone:
        return phone.conversation


async def send_text(core: Core, new: NewText) -> Conversation:
    check_text(new.text)
    async with _in_use(core) as phone:
        catalogue = phone.tx.catalogue
        named("shortcode", new.shortcode, catalogue.shortcodes)
        phone.check_room()
        pools = list({each.code_pool for each in catalogue.keywords.values() if each.code_pool})
        stocked = [row["name"] for row in await phone.tx.sql.fetch(_STOCKED_POOLS, pools)]
        await keyword_events.catch_up(phone.tx)
        texting.send(phone.handset, phone.tx.revision, new.shortcode, new.text, stocked)
        phone.pushing.pass_time(phone.handset.now)  # a STOP takes what was waiting with it
        return phone.conversation


async def push(core: Core, new: PhonePush) -> Conversation:
    """To this phone alone, as one of the channel's subscribers would get it."""
    check_text(new.text)
    async with _in_use(core) as phone:
        named("channel", new.channel, phone.tx.catalogue.channels)
        phone.check_room()
        phone.pushing.push(new.channel, new.text)
        return phone.conversation


async def wait(core: Core, wanted: Wait) -> Conversation:
    """Puts the phone's own clock forward."""
    async with _in_use(core) as phone:
        phone.check_room()
        if phone.handset.ahead_seconds + wanted.seconds > _MOST_SECONDS_AHEAD:
            raise Conflict(phrase("The phone cannot go more than ten years ahead. Start over."))
        phone.handset.ahead_seconds += wanted.seconds
        phone.pushing.pass_time(phone.handset.now + timedelta(seconds=wanted.seconds))
        return phone.conversation


async def spend(core: Core, spending: Spending) -> Conversation:
    """Adds to today's bill, which is the quick way to a spending limit."""
    if not 0 < spending.cents <= MOST_SPENDING_CENTS:
        least, most = Cents(1), Cents(MOST_SPENDING_CENTS)
        raise Refusal(phrase("Give an amount from {least} to {most}.", least=least, most=most))
    async with _in_use(core) as phone:
        phone.check_room()
        line = Line(at=phone.handset.now, kind=Kind.SPENDING, price_cents=spending.cents)
        phone.handset.lines.append(line)
        return phone.conversation


async def start_over(core: Core) -> None:
    async with core.transaction() as tx:
        await tx.sql.execute(_SAVE, audit.actor.get(), "", False)


@asynccontextmanager
async def _in_use(core: Core) -> AsyncIterator[_InUse]:
    """The caller's phone, brought up to its own time, and saved afterwards."""
    owner, queued = audit.actor.get(), await _queued_texts(core)
    async with core.transaction() as tx:
        stored = await tx.sql.fetchval(_LOCK, owner)
        tx.read_clock()
        handset = _handset(stored) or Handset(tx.now)
        pushing = Pushing(handset, tx.revision, queued, real_now=tx.now)
        pushing.pass_time(tx.now + timedelta(seconds=handset.ahead_seconds))
        yield _InUse(tx, handset, pushing)
        has_tried = any(each.outcome in (Outcome.KEYWORD, Outcome.JOIN) for each in handset.lines)
        await tx.sql.execute(_SAVE, owner, msgspec.json.encode(handset).decode(), has_tried)


def _handset(stored: str) -> Handset | None:
    """None also for one that another release wrote in another shape."""
    with suppress(msgspec.DecodeError):
        return msgspec.json.decode(stored, type=Handset)
    return None


async def _queued_texts(core: Core) -> dict[str, list[str]]:
    """Of the schedules that the phone may get. They are read, and stay in their queues."""
    async with core.transaction() as tx:
        query = "SELECT handset FROM virtual_phones WHERE owner = $1"
        handset = _handset(await tx.sql.fetchval(query, audit.actor.get()) or "")
    joined = {each.channel for each in handset.account.standing.live()} if handset else set()
    found = {}
    for name, schedule in tx.catalogue.schedules.items():
        if schedule.queue and schedule.channel in joined:
            with suppress(NotFound):  # it has just been removed
                page = await queues.listed(core, name, None, _QUEUED_TEXTS_READ)
                found[name] = [each.text for each in page.items]
    return found


def _conversation(handset: Handset, revision: Revision) -> Conversation:
    spent = handset.spent(revision.calendar)
    return Conversation(
        now=handset.now,
        is_ahead=handset.ahead_seconds > 0,
        lines=handset.lines,
        waiting=handset.waiting,
        subscriptions=[
            Subscribed(s.channel, s.state, s.terms.price_cents, s.active_from, s.end_reason)
            for s in handset.account.subscriptions.values()
        ],
        total_cents=sum(each.price_cents for each in handset.lines),
        month_cents=spent.month_cents,
        day_cents=spent.day_cents,
    )
