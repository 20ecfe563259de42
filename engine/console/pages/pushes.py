"""Composing a push, watching it, and the calendar."""

import secrets
from collections import defaultdict
from contextlib import suppress
from datetime import date, datetime, timedelta

from engine.api.guard import ANY_ROLE, only
from engine.catalogue.wording import push_as_sent
from engine.console import filters
from engine.console.names import NAMES
from engine.console.news import news
from engine.console.visit import Html, Visit, action, confirm, go, page
from engine.errors import Refusal, counted, phrase
from engine.files.cells import cents_in
from engine.operations import hold
from engine.outbound import push_results, pushes
from engine.outbound.coming import DAYS_AHEAD, Coming, coming
from engine.records.paging import PAGE_SIZE
from engine.staff.access import Role
from engine.support import trial

SENDERS = only(Role.OPERATOR)

_JUDGED_AT_ONCE = 1000  # more would make the review slow, so it estimates and then counts
_COUNTED_UNASKED = 100_000  # more takes long enough to load the database, so it waits for a press
_ORDERED = news(phrase("The push is ordered."))


@page("/pushes", ANY_ROLE)
async def listing(visit: Visit) -> Html:
    calendar = visit.core.revision.calendar
    by_day: defaultdict[date, list[Coming]] = defaultdict(list)
    for each in await coming(visit.core):
        by_day[calendar.day(each.at)].append(each)
    today = calendar.day(visit.core.clock.now())
    days = [today + timedelta(days=ahead - today.weekday()) for ahead in range(DAYS_AHEAD)]
    listed = await pushes.listed(visit.core, visit.cursor, PAGE_SIZE, _wanted(visit))
    return visit.render("pushes", page=listed, days=days, by_day=dict(by_day))


def _wanted(visit: Visit) -> pushes.Wanted:
    state = filters.one_of(visit, "state", NAMES["push"])
    channel, sort = filters.text(visit, "channel"), filters.text(visit, "sort")
    return pushes.Wanted(channel, state, filters.days(visit), sort, with_reach=True)


@page("/pushes/new", SENDERS)
async def compose(visit: Visit) -> Html:
    return visit.render("compose", **_preview(visit))


def _preview(visit: Visit) -> dict[str, object]:
    """While the price is half typed, the channel's own stands in for it."""
    catalogue, text = visit.core.revision.catalogue, visit.field("text")
    channel = catalogue.channels.get(visit.field("channel"))
    if not (text and channel):
        return {"texts": [], "price": None}
    cents = channel.push_price_cents
    with suppress(Refusal):
        if visit.field("price") and (typed := cents_in(visit.field("price"))) <= cents:
            cents = typed
    message = trial.as_sms(visit.core, push_as_sent(catalogue, channel, text, cents))
    price = trial.priced(visit.core, cents, channel.own_vat_basis_points) if cents > 0 else None
    return {"texts": [(phrase("The push"), message)], "price": price}


def _order(visit: Visit) -> pushes.NewPush:
    send_at = None
    if visit.field("time"):
        try:
            send_at = datetime.fromisoformat(visit.field("time"))
        except ValueError:
            raise Refusal(phrase("The time must be like 2026-12-24 08:00.")) from None
        send_at = send_at.replace(tzinfo=send_at.tzinfo or visit.core.revision.calendar.zone)
    price_cents = cents_in(visit.field("price")) if visit.field("price") else None
    return pushes.NewPush(text=visit.field("text"), send_at=send_at, price_cents=price_cents)


@action("/pushes/preview", SENDERS, compose, repeatable=True)
async def preview(visit: Visit) -> Html:
    return visit.render("_preview", **_preview(visit))


@action("/pushes/new", SENDERS, compose)
async def review(visit: Visit) -> Html:
    """Only the review's own form has a key, and orders the push.

    One that looks like a slip goes only if the form accepts the very doubts that there are now.
    """
    if "edit" in visit.form:
        return await compose(visit)
    if key := visit.field("key"):
        with suppress(pushes.Slip):
            push = await pushes.create(
                *(visit.core, visit.field("channel"), _order(visit)),
                idempotency_key=key,
                accepted=visit.field("accepted"),
            )
            return go(f"/pushes/{push.id}", _ORDERED)
    return await _review(visit, "review", _JUDGED_AT_ONCE)


@action("/pushes/count", SENDERS, compose, repeatable=True)
async def count_exactly(visit: Visit) -> Html:
    return await _review(visit, "_audience" if visit.is_htmx else "review", None)


async def _review(visit: Visit, template: str, most_judged: int | None) -> Html:
    plan = await pushes.preview(visit.core, visit.field("channel"), _order(visit), most_judged)
    return visit.render(
        template,
        plan=plan,
        is_held=await hold.is_on(visit.core),
        key=secrets.token_hex(),
        counts_unasked=plan.subscribers <= _COUNTED_UNASKED,
        **_preview(visit),
    )


@page("/pushes/{id:int}", ANY_ROLE)
async def progress(visit: Visit) -> Html:
    push = await pushes.look_up(visit.core, visit.id())
    catalogue = visit.core.revision.catalogue
    gateways, channel = catalogue.gateways.values(), catalogue.channels.get(push.channel)
    can_recall = not push.price_cents and any(each.traits.can_recall for each in gateways)
    is_open = push.state in push_results.OPEN
    return visit.render(
        "push",
        push=push,
        as_sent=push_as_sent(catalogue, channel, push.text, push.price_cents)
        if channel
        else push.text,
        can_recall=can_recall,
        is_open=is_open,
        is_held=is_open and await hold.is_on(visit.core),
    )


@action("/pushes/{id:int}", SENDERS, progress)
async def steer(visit: Visit) -> Html:
    if (step := visit.typed("action", pushes.Action)) == "cancel":
        await _ask_about_cancelling(visit)
    await pushes.steer(visit.core, visit.id(), step)
    return go(f"/pushes/{visit.id()}")


async def _ask_about_cancelling(visit: Visit) -> None:
    push = await pushes.look_up(visit.core, visit.id())
    gone = sum(
        push.messages.get(state, 0) for state in ("sending", "sent", "in_doubt", "delivered")
    )
    consequences = [phrase("Nothing more of it is sent, and it cannot be resumed.")]
    if gone:
        consequences.append(
            counted(
                "{count} message has gone already. It stands if it cannot be recalled.",
                "{count} messages have gone already. Those that cannot be recalled stand.",
                gone,
            )
        )
    if push.state == "sending":
        consequences.append(phrase("It goes on until you answer. To think it over, pause it."))
    confirm(
        visit,
        phrase("Cancel push {id} to {channel}?", id=push.id, channel=push.channel),
        *consequences,
        button=phrase("Cancel the push"),
        cancel=f"/pushes/{push.id}",
    )
