"""People with phones. The seed fixes who texts what, and in which order."""

import itertools
import random

from engine.sandbox.network import Condition
from tests.chaos import menu

_WISHES = {
    menu.WEATHER: 38,
    menu.VOTE: 10,
    menu.QUOTE: 10,
    "HELP": 3,
    "what": 3,
    "HORO": 10,
    "NEWS": 10,
    "STARS": 1,
    "OK": 2,  # these two come out of the blue
    menu.GAME_OK: 2,
    "STOP": 2,
    "STOP HORO": 3,
    "STOP NEWS": 3,
    "STOP STARS": 1,
}
_CONDITIONS = {
    Condition.FINE: 94,
    Condition.NO_CREDIT: 2,
    Condition.CLOSED: 2,
    Condition.NEVER_REPORTS: 2,
}
_REGULARS = ("358440000001", "358440000002", "358440000003")


class Crowd:
    """Always the same size: whoever has said their last STOP makes way for someone new."""

    def __init__(self, steam, size, limit_cents, seed):
        self._steam, self._random = steam, random.Random(seed)
        self._spree = [menu.WEATHER] * (limit_cents // menu.WEATHER_CENTS + 2)
        self._numbers = (f"35845{n:07}" for n in itertools.count())
        self._people = [self._life() for _ in range(size)]
        self.texts = 0

    def stir(self):
        """Someone sends a text, or several at once, which then race each other through nodes."""
        place = self._random.randrange(len(self._people))
        if (turn := next(self._people[place], None)) is None:
            self._people[place] = self._life()
            return
        msisdn, texts = turn
        for text in texts:
            self._send(msisdn, text)

    def rouse_regulars(self):
        """They join nothing, and order forecasts until well past their limit. Gives their texts."""
        return [self._send(msisdn, text) for msisdn in _REGULARS for text in self._spree]

    def _send(self, msisdn, text):
        sms = self._steam.text(msisdn, menu.shortcode_for(text), text)
        self.texts += not sms.failure
        return sms

    def _life(self):
        chance, msisdn = self._random, next(self._numbers)
        self._steam.handset(msisdn).condition = self._draw(_CONDITIONS)
        if chance.random() < 0.3:
            yield msisdn, [*menu.ORDERED_CHANNELS, "STARS"]
            yield msisdn, chance.choice((["OK"], ["OK"], ["STARS OK"], []))
        else:
            yield msisdn, menu.ORDERED_CHANNELS
        for _ in range(chance.randint(4, 16)):
            if (luck := chance.random()) < 0.18 / len(self._spree):
                yield msisdn, self._spree
            elif luck < 0.04:
                yield msisdn, chance.sample(["HORO", "STOP"], 2)
            elif luck < 0.09:
                yield msisdn, [menu.GAME]
                yield msisdn, [menu.GAME_OK] * chance.choice((0, 1, 1, 2))
            else:
                yield msisdn, [self._draw(_WISHES)]
        yield msisdn, ["STOP"]

    def _draw(self, weights):
        return self._random.choices(list(weights), list(weights.values()))[0]
