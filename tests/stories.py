"""Services and steps that the stories about people share."""

from engine.sandbox import rehearsal
from tests.world import A

NEWS = {
    "shortcode": "16233",
    "words": ["UUTISET"],
    "client_id": "news",
    "price_cents": 50,
    "welcome": "Uutiset, {price}. Lopeta: STOP {keyword}",
}
ELSEWHERE = {
    "shortcodes.17000": {"gateway": "steam", "billing": "mt", "tariffs_cents": [50]},
    "channels.tips": NEWS | {"shortcode": "17000", "words": ["VINKKI"], "client_id": "tips"},
}
DAY = 86400


def on_horoscope(**keys):
    return {f"channels.horoscope.{key}": value for key, value in keys.items()}


async def import_list(world, *numbers, day="1.12.2026", channel="horoscope", **params):
    """How many were added, and the reasons of the refused. Without a `day`, the file has none."""
    rows = "".join(f"{number};{day or ''};Form;0,95\n" for number in numbers or [A])
    answer = await world.api(
        "POST",
        f"/channels/{channel}/imports",
        content=f"number;date;source;price\n{rows}",
        params={"vendor_registered": True, **params},
    )
    await rehearsal.register_subscribers(world.steam, world.core)
    return answer.json()["added"], [each["reason"] for each in answer.json()["refused"]]


async def unsubscribe(world, number=A, **params):
    answer = await world.api("DELETE", f"/subscribers/{number}/subscriptions", params=params)
    assert answer.status_code == 204, answer.text


async def block(world, number=A):
    assert (await world.api("PUT", f"/subscribers/{number}/block", json={})).is_success


async def erase(world, number=A):
    answer = await world.api("DELETE", f"/subscribers/{number}")
    assert answer.is_success
    return answer


async def to_refund(world):
    return [row["price_cents"] for row in (await world.get("/charges", which="to-refund"))["rows"]]
