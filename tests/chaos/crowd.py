"""People with phones. The seed fixes who texts what, and in which order."""

import itertools
import random

from engine.sandbox.network import Condition

_WISHES = {
    "SÄÄ": 44,
    "ÄÄNI": 10,
    "HELP": 4,
    "what": 4,
    "HORO": 10,
    "NEWS": 10,
    "STOP": 2,
    "STOP HORO": 3,
    "STOP NEWS": 3,
}
_CONDITIONS = {
    Condition.FINE: 94,
    Condition.NO_CREDIT: 2,
    Condition.CLOSED: 2,
    Condition.NEVER_REPORTS: 2,
}


class Crowd:
    """Always the same size: whoever has said their last STOP makes way for someone new."""

    def __init__(self, steam, size, limit_cents, seed):
        self._steam, self._random = steam, random.Random(seed)
        self._spree = ["SÄÄ"] * (limit_cents // 200 + 2)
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
            sms = self._steam.text(msisdn, "16232" if text == "ÄÄNI" else "16233", text)
            self.texts += not sms.failure

    def _life(self):
        chance, msisdn = self._random, next(self._numbers)
        self._steam.handset(msisdn).condition = self._draw(_CONDITIONS)
        yield msisdn, ["HORO", "NEWS"]
        for _ in range(chance.randint(4, 16)):
            if (luck := chance.random()) < 0.18 / len(self._spree):
                yield msisdn, self._spree
            elif luck < 0.04:
                yield msisdn, chance.sample(["HORO", "STOP"], 2)
            else:
                yield msisdn, [self._draw(_WISHES)]
        yield msisdn, ["STOP"]

    def _draw(self, weights):
        return self._random.choices(list(weights), list(weights.values()))[0]
