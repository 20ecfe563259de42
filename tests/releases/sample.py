"""A small installation with data of every kind, and what it answers when asked for its books.

Run in a release's checkout, `python -m tests.releases.sample FOLDER` writes that release's
backup and answers there.
"""

import asyncio
import json
import sys
import tempfile
from contextlib import AsyncExitStack
from pathlib import Path

from engine.database.embedded import EmbeddedPostgres
from engine.database.migrate import migrate
from engine.operations import hold
from engine.sandbox import rehearsal
from engine.sandbox.http import Response
from engine.sandbox.statement import issue
from engine.staff import users
from tests.operations.copies import backup_of
from tests.world import CLOSED, NO_CREDIT, A, B, C, World, numbers

ERASED, BLOCKED, IMPORTED, ASKED, BUYING, RENEWING, UNHEARD, REJOINED, ROBOT = numbers(9)
LIST = f"number;date;source;price\n{IMPORTED};1.10.2026;Form;0,95\n{ERASED};1.10.2026;Form;0,95\n"
PASSWORD = "correct horse battery"

_DAYS = "from=2026-11-01&to=2026-12-31"
_LOOKS = [
    *(
        f"/reports/{kind}?{days}&format={form}"
        for kind in ("billing", "entries", "journal", "payout", "subscribers")
        for days in ("from=2026-11-01&to=2026-11-30", _DAYS)
        for form in ("json", "csv")
    ),
    f"/reports/billing?{_DAYS}&group_by=day,service,price,vat,operator,adjusts_month",
    *("/months", "/statements/1", "/keywords/vote/votes", "/pools", "/pushes"),
    *("/charges?which=to-refund", "/charges?which=unsettled"),
    *(f"/subscribers/{number}/export" for number in (A, B, BLOCKED, IMPORTED, RENEWING, UNHEARD)),
]


async def books(world):
    answers = {path: await world.api("GET", path) for path in _LOOKS}
    return {path: answer.raise_for_status().text for path, answer in answers.items()}


async def _set_up(world):
    hook, _ = await world.partner(Response(200))
    paid = {"shortcode": "16233", "price_cents": 50, "welcome": "{terms}. Lopeta: STOP"}
    await world.apply(
        {
            "shortcodes.16233.confirm_above_cents": 200,
            "keywords.vote.options": ["1", "2"],
            "keywords.gift": {"shortcode": "16233", "words": ["LAHJA"], "price_cents": 300},
            "keywords.gift.code_pool": "gifts",
            "keywords.gift.reply": "Koodisi: {code}",
            "channels.horoscope.remind_every_cents": 200,
            "channels.news": paid | {"words": ["UUTISET"], "client_id": "news", "confirm": True},
            "channels.tips": paid | {"words": ["VINKKI"], "client_id": "tips", "max_per_day": 2},
            "channels.tips.reconfirm_after_messages": 1,
            "schedules.daily": {"channel": "news", "cron": "0 8 1 * *", "queue": True},
            "webhooks.shop": {"url": hook, "events": ["charge.billed"]},
            "revenue_shares": [{"since": "2026-01-01", "percent": 70}],
        }
    )
    await users.create(world.core, users.NewUser("admin", "admin", PASSWORD))
    await world.api("POST", "/pools/gifts/codes", content="code\nA-1\nB-2\nC-3\n")
    await world.post("/schedules/daily/texts", texts=["Ensimmäinen", "Toinen"])
    await world.api("POST", "/channels/horoscope/imports?vendor_registered=true", content=LIST)
    await rehearsal.register_subscribers(world.steam, world.core)


async def _november(world):
    await world.subscribe(A, B, BLOCKED, UNHEARD, REJOINED, NO_CREDIT, CLOSED)
    for text in ("UUTISET", "OK", "LAHJA", "LAHJA OK", "sää Turku"):
        await world.text(text, A)
    await world.text("sää Kotikatu", ERASED)
    await world.text("ääni 1", B, "16232")
    await world.push("Marraskuun tähdet")
    await world.text("STOP", REJOINED)
    await world.api("POST", "/statements", content=issue(world.network).text)


async def _texts_that_version_1_misread(world):
    await world.text("Hei, lopeta tilaus kiitos", UNHEARD)
    await world.text("Mikä tämä on?", C)
    await world.text("HORO lopetus", REJOINED)
    await world.text(await world.text("sää Ii", ROBOT), ROBOT)
    await world.text("STOP", C, "16232")
    await world.mo("sää", "16100")
    await world.wait(90)


async def _december(world):
    await world.post("/months/2026-11/close")
    [charge, *_] = await world.column("SELECT message_id FROM ledger_entries ORDER BY id")
    await world.post(f"/charges/{charge}/refunds", why="A complaint", cents=50)
    await world.api("DELETE", f"/subscribers/{ERASED}")
    await world.api("PUT", f"/subscribers/{BLOCKED}/block", json={"reason": "A child's phone"})
    await _texts_that_version_1_misread(world)
    await world.push("Joulukuun tähdet")
    await world.text("STOP HORO", B)
    await world.post("/messages", gateway="steam", to=C, sender="Piippu", text="Hei")
    await world.subscribe(RENEWING, word="VINKKI")
    await world.push("Vinkki", channel="tips")
    await world.text("UUTISET", ASKED)
    await world.text("LAHJA", BUYING)
    world.network.faults.drop_reports = 1
    await world.push("Odottaa kuittauksia")


async def _make(url, folder):
    await migrate(url)
    async with AsyncExitStack() as stack:
        world = await World.open(stack, url)
        await world.until("2026-11-20T12:00:00+02:00")
        await _set_up(world)
        await _november(world)
        await world.until("2026-12-01T08:00:00+02:00")
        await world.until("2026-12-17T12:00:00+02:00")
        await _december(world)
        await world.check_promises()
        await hold.pause(world.core, "moving")
        answers = json.dumps(await books(world), ensure_ascii=False, indent=1)
        (folder / "books.json").write_text(answers + "\n", encoding="utf-8")
        await world._running.aclose()
        (folder / "piippu.backup").write_bytes(await backup_of(world))


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as data,
        EmbeddedPostgres(Path(data)).running() as database_url,
    ):
        asyncio.run(_make(database_url, Path(sys.argv[1])))
