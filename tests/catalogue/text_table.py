"""Scoring the reading of texts against a labelled table.

`python -m tests.catalogue.text_table FILE` scores any table of the same form.
"""

import sys
from collections import Counter
from pathlib import Path

from engine.catalogue.matching import (
    Author,
    JoinRequest,
    KeywordRequest,
    OkRequest,
    StopRequest,
    matchers,
)
from engine.catalogue.reading import Reading
from tests.world import CATALOGUE, edited

_PAID = {"shortcode": "16233", "price_cents": 200, "reply": "Here is what you asked for."}
SERVICES = {
    "keywords.weather.words": ["SÄÄ", "SAA", "WEATHER", "VÄDER", "ILM"],
    "keywords.name": _PAID | {"words": ["NIMI", "NAME", "NAMN"]},
    "keywords.song": _PAID | {"words": ["BIISI", "SONG"]},
    "keywords.vote": _PAID | {"words": ["ÄÄNI", "VOTE"]},
    "keywords.vote.options": ["1", "2", "KYLLÄ", "EI", "JA", "NEJ", "POIS", "OFF", "AVSLUTA"],
    "channels.news": {"shortcode": "16233", "words": ["UUTISET", "NEWS"], "welcome": "STOP"},
}
MATCHER = matchers(Reading(edited(CATALOGUE, SERVICES)).catalogue)["16233"]

# What may become of a text with each label. A complaint may be taken for leaving: that is cheap.
ALLOWED = {
    "leave": {"leaves"},
    "complaint": {"inbox", "asked", "leaves"},
    "chat": {"inbox", "asked"},
    "purchase": {"buys"},
    "join": {"joins", "asked"},
}


def rows(path):
    for line in path.read_text(encoding="utf-8").splitlines():
        if not line.startswith("#"):
            label, sender, text = line.split("\t")
            yield label, sender, text.replace("⏎", "\n")


def fate(text, sender):
    request = MATCHER.match(text, Author(is_paying=sender == "subscriber"))
    request = request.named if isinstance(request, OkRequest) else request
    if isinstance(request, KeywordRequest | JoinRequest):
        kind = "buys" if isinstance(request, KeywordRequest) else "joins"
        return "asked" if request.is_unclear else kind
    return "leaves" if isinstance(request, StopRequest) else "inbox"


def misread(path):
    fates = ((label, fate(text, sender), text) for label, sender, text in rows(path))
    return [row for row in fates if row[1] not in ALLOWED[row[0]]]


if __name__ == "__main__":
    table = Path(sys.argv[1])
    print(*misread(table), sep="\n")
    counts = Counter((label, fate(text, sender)) for label, sender, text in rows(table))
    for (label, what), count in sorted(counts.items()):
        print(f"{label:10}{what:8}{count:4}")
