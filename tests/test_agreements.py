"""Any mix of texts, imports, erasures, blocks, schedules and changes of the catalogue.

A small model, which shares nothing with the engine, works out what each person has agreed to. Every
phone bill must come to exactly that. `test_promises.py` adds faults, windows and limits.
"""

import random
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from engine.sandbox import rehearsal
from tests.world import numbers

ZONE = ZoneInfo("Europe/Helsinki")
LEAVING = ["STOP", "horo pois", "Haluan lopettaa", "SÄÄ please stop sending", "avsluta alla"]
HARMLESS = ["Liked “Lopetus: STOP.”", "mitä", "> HORO on hyvä\nsää Oulu"]
TEXTS = [*["HORO", "OK", "Horo tuli taas tänään"] * 4, *["horo kiitos", "sää"] * 2]


@dataclass
class Terms:
    price_cents: int
    per_day: int


@dataclass
class Person:
    agreed: Terms | None = None
    asked: tuple[Terms, datetime] | None = None  # and until when
    left_on: date | None = None
    is_blocked: bool = False
    pushed: Counter = field(default_factory=Counter)
    bill_cents: int = 0

    def leave(self, day):
        self.agreed, self.asked, self.left_on = None, None, day

    def lose_what_they_have(self, day):
        if self.agreed or self.asked:
            self.leave(day)


class Model:
    def __init__(self, clock, msisdns):
        self.people = {each: Person() for each in msisdns}
        self.terms, self.needs_ok, self.hour = Terms(95, 2), False, 8
        self._clock, self._slot_days = clock, set()

    @property
    def now(self):
        return self._clock.now().astimezone(ZONE)

    def text(self, person, text):
        question = self.terms, self.now + timedelta(hours=1)
        if text in LEAVING:
            person.leave(self.now.date())
        elif person.is_blocked or text in HARMLESS:
            pass
        elif text == "sää":
            person.bill_cents += 200
        elif text == "OK":
            if person.asked:
                person.agreed, person.asked = person.asked[0], None
        elif text == "HORO" or not person.agreed:
            is_new = text == "horo kiitos" and not (person.left_on or person.asked)
            if (text == "HORO" or is_new) and not self.needs_ok:
                person.agreed, person.asked = self.terms, None
            else:
                person.asked = question

    def listed(self, person, day):
        is_later = person.left_on is None or day > person.left_on
        if is_later and not (person.is_blocked or person.agreed or person.asked):
            person.agreed = Terms(min(95, self.terms.price_cents), self.terms.per_day)

    def push(self):
        for person in (each for each in self.people.values() if each.agreed):
            if person.pushed[self.now.date()] < min(person.agreed.per_day, self.terms.per_day):
                person.pushed[self.now.date()] += 1
                person.bill_cents += min(person.agreed.price_cents, self.terms.price_cents)

    def time_has_passed(self, since):
        for person in self.people.values():
            if person.asked and (until := person.asked[1]) <= self.now:
                person.asked = None
                person.left_on = person.left_on if person.agreed else until.date()
        for day in {since.date(), self.now.date()} - self._slot_days:
            if since < datetime.combine(day, time(self.hour), ZONE) <= self.now:
                self._slot_days.add(day)
                self.push()


class Run:
    def __init__(self, world, seed):
        self.world, self.chance = world, random.Random(seed)
        self.model = Model(world.clock, numbers(4))
        self.channel = "horoscope"

    async def wait(self, seconds):
        since = self.model.now
        await self.world.wait(seconds)
        self.model.time_has_passed(since)

    async def apply(self):
        model, key = self.model, f"channels.{self.channel}"
        daily = {"channel": self.channel, "text": "Stars", "grace_minutes": 600}
        changes = {
            f"{key}.price_cents": model.terms.price_cents,
            f"{key}.max_per_day": model.terms.per_day,
            f"{key}.confirm": model.needs_ok,
            "schedules.daily": daily | {"cron": f"0 {model.hour} * * *"},
        }
        await self.world.apply(changes, end_subscriptions=True)

    async def text(self, msisdn, person):
        text = self.chance.choice(self.chance.choices([TEXTS, LEAVING, HARMLESS], [8, 1, 1])[0])
        text = "OK" if person.asked and self.chance.random() < 0.5 else text
        await self.world.text(text, msisdn)
        self.model.text(person, text)

    async def push(self, *_):
        await self.world.push(f"Push {self.model.now}", channel=self.channel)
        self.model.push()

    async def hours(self, *_):
        await self.wait(self.chance.choice([1, 6, 8]) * 3600)

    async def import_list(self, *_):
        day = self.chance.choice([date(2026, 1, 1), self.model.now.date()])
        listed = self.chance.sample(sorted(self.model.people), 2)
        rows = "".join(f"{each};{day};Form {self.model.now};0,95\n" for each in listed)
        path = f"/channels/{self.channel}/imports?vendor_registered=true"
        await self.world.api("POST", path, content=f"number;date;source;price\n{rows}")
        await rehearsal.register_subscribers(self.world.steam, self.world.core)
        for each in listed:
            self.model.listed(self.model.people[each], day)

    async def erase(self, msisdn, person):
        if (await self.world.api("DELETE", f"/subscribers/{msisdn}")).is_success:
            person.leave(self.model.now.date())
            person.pushed.clear()

    async def block(self, msisdn, person):
        blocked = [each for each, its in self.model.people.items() if its.is_blocked]
        if blocked:
            await self.world.api("DELETE", f"/subscribers/{blocked[0]}/block")
            self.model.people[blocked[0]].is_blocked = False
        else:
            await self.world.api("PUT", f"/subscribers/{msisdn}/block", json={})
            person.lose_what_they_have(self.model.now.date())
            person.is_blocked = True

    async def unsubscribe(self, msisdn, person):
        await self.world.api("DELETE", f"/subscribers/{msisdn}/subscriptions")
        person.leave(self.model.now.date())

    async def change(self, *_):
        choice = self.chance.choice
        self.model.terms = Terms(choice([50, 95, 300]), choice([1, 2, 4]))
        self.model.needs_ok, self.model.hour = choice([False, True]), choice([8, 14, 20])
        await self.apply()

    async def rename(self, *_):
        old, self.channel = self.channel, f"{self.channel}x"
        self.world.source = self.world.source.replace(
            f"channels.{old}]", f"channels.{self.channel}]"
        )
        await self.apply()
        for person in self.model.people.values():
            person.lose_what_they_have(self.model.now.date())
            person.pushed.clear()


WEIGHTS = {Run.text: 24, Run.push: 6, Run.hours: 8, Run.import_list: 4, Run.change: 4}
WEIGHTS |= {Run.erase: 1, Run.block: 2, Run.unsubscribe: 1, Run.rename: 0.5}


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 8))]
)
async def test_each_bill_is_exactly_what_its_person_agreed_to(world, seed):
    run, story = Run(world, seed), []
    people = run.model.people
    world.network.faults.repeat = 0.3
    await run.apply()
    for msisdn in numbers(3):
        await world.text("HORO", msisdn)
        run.model.text(people[msisdn], "HORO")
    await run.wait(91)
    for _ in range(100):
        [step], msisdn = (
            run.chance.choices([*WEIGHTS], WEIGHTS.values()),
            run.chance.choice([*people]),
        )
        story.append((step.__name__, msisdn))
        await step(run, msisdn, people[msisdn])
        await run.wait(91)  # past every activation window
        bills = {each: world.phone(each).paid_cents for each in people}
        assert bills == {each: person.bill_cents for each, person in people.items()}, story
    assert len(world.sends) > 3
