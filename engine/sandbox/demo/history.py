"""A month of sample history. It is really played, by the engine against the simulator."""

import asyncio
import random
from datetime import datetime, time, timedelta

from engine.clock import ManualClock
from engine.node import Node
from engine.sandbox.network import Condition
from engine.sandbox.steam.gateway import SteamSimulator
from engine.server import server

DAYS = 30
_PHONES = [f"3584500000{number:02}" for number in range(70)]
_DONORS = [f"3584500001{number:02}" for number in range(5)]  # one joins each week
_TOWNS = ("Turku", "Oulu", "Tampere", "Inari", "Hanko")


async def play(node: Node, port: int, clock: ManualClock, steam: SteamSimulator) -> None:
    """From the clock's day on, up to yesterday."""
    chance, calendar = random.Random(1), node.core.revision.calendar
    first_day, real_clock = calendar.day(clock.now()), steam.network.clock
    steam.network.clock = clock
    async with server.serving(node, "127.0.0.1", port):
        for number in range(DAYS):
            morning = datetime.combine(first_day + timedelta(days=number), time(8), calendar.zone)
            clock.advance((morning - clock.now()).total_seconds())
            for msisdn in _PHONES:
                is_broke = chance.random() < 0.07
                steam.handset(msisdn).condition = (
                    Condition.NO_CREDIT if is_broke else Condition.FINE
                )
            await node.catch_up()
            clock.advance(1)
            for _ in range(chance.randint(4, 9) + number // 4):
                steam.text(chance.choice(_PHONES), "16233", f"weather {chance.choice(_TOWNS)}")
            for _ in range(chance.randint(0, 4)):
                steam.text(chance.choice(_PHONES), "16232", f"vote {chance.randint(1, 3)}", "FIELI")
            for msisdn in chance.sample(_PHONES, 8 if number == 0 else 2):
                word = "NEWSTV" if int(msisdn) % 3 == 0 else "NEWS"
                steam.text(msisdn, "16233", "STOP" if number and chance.random() < 0.2 else word)
            await asyncio.gather(*(steam.network.run_due() for _ in range(8)))
            if number % 7 == 0:
                for text in ("FRIEND", "OK"):
                    clock.advance(5)
                    steam.text(_DONORS[number // 7], "16233", text)
                    await steam.network.run_due()
    steam.network.clock = real_clock
