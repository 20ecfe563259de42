"""A statement of what the handsets paid, as a vendor's office might export it."""

import random
from collections import Counter
from zoneinfo import ZoneInfo

from msgspec import Struct

from engine.sandbox.network import Network

_ZONE = ZoneInfo("Europe/Helsinki")


class Statement(Struct, frozen=True):
    text: str
    planted: dict[str, list[str]]  # the ids that were left out, made up and given another price


def _euros(cents: int) -> str:
    return f"{cents // 100:_},{cents % 100:02} €".replace("_", " ")


def issue(network: Network, *, plant: int = 0, totals: bool = False, seed: int = 0) -> Statement:
    """`plant` differences of each of three kinds, as far as there are charges to spoil."""
    lines = {
        sms.id: (sms.at, msisdn, sms.charged_cents)
        for msisdn, handset in network.handsets.items()
        for sms in handset.log
        if sms.charged_cents
    }
    count = min(plant, len(lines) // 2)
    victims = random.Random(seed).sample(sorted(lines), 2 * count)
    planted = {
        "only_ours": victims[:count],
        "amount_differs": victims[count:],
        "only_theirs": [f"planted-{number}" for number in range(count)],
    }
    for number, (dropped, changed, made_up) in enumerate(zip(*planted.values(), strict=True)):
        at, msisdn, cents = lines[changed]
        lines[changed] = at, msisdn, cents + 5
        lines[made_up] = lines.pop(dropped)[0], f"3584998{number:05}", cents
    total = _euros(sum(cents for _, _, cents in lines.values()))
    if totals:
        tariffs = sorted(Counter(cents for _, _, cents in lines.values()).items())
        body = ["Hintaluokka;Kpl;Summa", *(f"{_euros(c)};{n};{_euros(c * n)}" for c, n in tariffs)]
        body.append(f"Yhteensä;{len(lines)};{total}")
    else:
        body = ["Aika;Numero;Tunniste;Hinta"]
        for key, (at, msisdn, cents) in sorted(lines.items(), key=lambda each: each[1]):
            body.append(f"{at.astimezone(_ZONE):%d.%m.%Y %H:%M:%S};{msisdn};{key};{_euros(cents)}")
        body.append(f"Yhteensä;;;{total}")
    return Statement("\r\n".join(["Tilitysraportti (simulaattori)", "", *body, ""]), planted)
