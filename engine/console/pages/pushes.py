"""Composing a push, watching it, and the calendar."""

import secrets
from collections import defaultdict
from contextlib import suppress
from datetime import date, datetime, timedelta

from engine.api.guard import ANY_ROLE, only
from engine.console.visit import Html, Visit, action, go, page
from engine.errors import Refusal
from engine.files.cells import cents_in
from engine.outbound import pushes
from engine.outbound.coming import DAYS_AHEAD, Coming, coming
from engine.records.paging import PAGE_SIZE
from engine.staff.access import Role
from engine.support import trial

SENDERS = only(Role.OPERATOR)


@page("/pushes", ANY_ROLE)
async def listing(visit: Visit) -> Html:
    calendar = visit.core.revision.calendar
    by_day: defaultdict[date, list[Coming]] = defaultdict(list)
    for each in await coming(visit.core):
        by_day[calendar.day(each.at)].append(each)
    today = calendar.day(visit.core.clock.now())
    days = [today + timedelta(days=ahead - today.weekday()) for ahead in range(DAYS_AHEAD)]
    listed = await pushes.listed(visit.core, visit.cursor, PAGE_SIZE)
    return visit.render("pushes", page=listed, days=days, by_day=dict(by_day))


@page("/pushes/new", SENDERS)
async def compose(visit: Visit) -> Html:
    return visit.render("compose", **_preview(visit))


def _preview(visit: Visit) -> dict[str, object]:
    text = visit.field("text")
    return {"texts": [("The push", trial.as_sms(visit.core, text))] if text else [], "price": None}


def _order(visit: Visit) -> pushes.NewPush:
    send_at = None
    if visit.field("time"):
        try:
            send_at = datetime.fromisoformat(visit.field("time"))
        except ValueError:
            raise Refusal("The time must be like 2026-12-24 08:00.") from None
        send_at = send_at.replace(tzinfo=send_at.tzinfo or visit.core.revision.calendar.zone)
    price_cents = cents_in(visit.field("price")) if visit.field("price") else None
    return pushes.NewPush(text=visit.field("text"), send_at=send_at, price_cents=price_cents)


@action("/pushes/preview", SENDERS, compose, repeatable=True)
async def preview(visit: Visit) -> Html:
    return visit.render("_preview", **_preview(visit))


@action("/pushes/new", SENDERS, compose)
async def review(visit: Visit) -> Html:
    """The key in its form makes a double click, or a reload, send once.

    A push that looks like a slip goes only from a form that has said so.
    """
    if "edit" in visit.form:
        return await compose(visit)
    if key := visit.field("key"):
        with suppress(pushes.Slip):
            push = await pushes.create(
                *(visit.core, visit.field("channel"), _order(visit)),
                idempotency_key=key,
                ask_first="accepted" not in visit.form,
            )
            return go(f"/pushes/{push.id}", "ordered")
    plan = await pushes.preview(visit.core, visit.field("channel"), _order(visit))
    return visit.render("review", plan=plan, key=secrets.token_hex(), **_preview(visit))


@page("/pushes/{id:int}", ANY_ROLE)
async def progress(visit: Visit) -> Html:
    push = await pushes.look_up(visit.core, visit.id())
    gateways = visit.core.revision.catalogue.gateways.values()
    can_recall = not push.price_cents and any(each.traits.can_recall for each in gateways)
    return visit.render("push", push=push, can_recall=can_recall)


@action("/pushes/{id:int}", SENDERS, progress)
async def steer(visit: Visit) -> Html:
    await pushes.steer(visit.core, visit.id(), visit.typed("action", pushes.Action))
    return go(f"/pushes/{visit.id()}")
