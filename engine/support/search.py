"""One search for a number, an id or a service."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Literal

from msgspec import Struct

from engine.catalogue.model import Catalogue
from engine.catalogue.words import keys_of
from engine.core import Core
from engine.errors import NotFound, Refusal, phrase
from engine.staff.access import Role
from engine.support import lookups, message_log

Kind = Literal[
    "subscriber",
    "message",
    "charge",
    "push",
    "statement",
    "keyword",
    "channel",
    "schedule",
    "shortcode",
    "gateway",
]

LONGEST = 200
MOST_HITS = 50

# Who besides an admin may open each. Every role may open the rest.
_ROLES: dict[Kind, tuple[Role, ...]] = {
    "statement": (Role.FINANCE,),
    "schedule": (Role.OPERATOR,),
    "shortcode": (Role.OPERATOR,),
    "gateway": (),
}

# An id may follow a word that says what it is the id of, as in the audit log and on flags.
_ID_WORDS = {
    **dict.fromkeys(("message", "viesti", "charge", "veloitus"), "message"),
    **dict.fromkeys(("push", "lähetys"), "push"),
    **dict.fromkeys(("statement", "tilitys"), "statement"),
}
_ID = re.compile(rf"({'|'.join(_ID_WORDS)})?\s*#?([0-9]{{1,15}})")

_PUSH = "SELECT text, send_at, channel FROM pushes WHERE id = $1"
_STATEMENT = "SELECT imported_at FROM statements WHERE id = $1"


class Hit(Struct, frozen=True):
    kind: Kind
    id: str  # a number, an id or a name: what its own route takes
    text: str = ""  # of a message or a push; the words of a service
    service: str | None = None
    msisdn: str | None = None
    at: datetime | None = None


async def search(core: Core, text: str, role: Role) -> list[Hit]:
    """What matches exactly. Failing that, the services whose name or word contains the text."""
    if len(text) > LONGEST:
        raise Refusal(phrase("A search may have at most {count} characters.", count=LONGEST))
    # Text that is copied from a phone or a mail often has unseen marks in it.
    text = "".join(c for c in " ".join(text.split()) if c.isprintable()).strip()
    if not text:
        return []

    def may_open(hit: Hit) -> bool:
        return role is Role.ADMIN or role in _ROLES.get(hit.kind, tuple(Role))

    named = [each for each in _in_catalogue(core.revision.catalogue) if may_open(each[0])]
    wanted = " ".join(keys_of(text))
    hits = [
        *await _subscribers(core, text),
        *(hit for hit, names in named if wanted in names),
        *filter(may_open, await _by_id(core, text)),
    ]
    if not hits and wanted:
        hits = [hit for hit, names in named if any(wanted in name for name in names)]
    return hits[:MOST_HITS]


async def _subscribers(core: Core, text: str) -> list[Hit]:
    with suppress(NotFound):
        found = await lookups.subscriber(core, text.removeprefix("tel:"))
        return [Hit("subscriber", found.msisdn, at=found.first_seen_at)]
    return []


def _in_catalogue(catalogue: Catalogue) -> Iterator[tuple[Hit, list[str]]]:
    """Each item, with its name and words in the form in which texts are compared."""

    def entry(kind: Kind, name: str, *words: str) -> tuple[Hit, list[str]]:
        names = [" ".join(keys_of(each)) for each in (name, *words)]
        return Hit(kind, name, ", ".join(words)), list(filter(None, names))

    yield from (entry("keyword", name, *it.words) for name, it in catalogue.keywords.items())
    yield from (entry("channel", name, *it.words) for name, it in catalogue.channels.items())
    yield from (entry("schedule", name) for name in catalogue.schedules)
    yield from (entry("shortcode", name) for name in catalogue.shortcodes)
    yield from (entry("gateway", name) for name in catalogue.gateways)


async def _by_id(core: Core, text: str) -> list[Hit]:
    hits, ours = [], _ID.fullmatch(text.lower())
    async with core.database.connection() as sql:
        message_ids = await message_log.known_as(core, sql, text)
        if ours:
            meant, number = _ID_WORDS.get(ours[1]), int(ours[2])
            if meant in (None, "message"):
                message_ids.insert(0, number)
            if meant in (None, "push") and (push := await sql.fetchrow(_PUSH, number)):
                hits.append(
                    Hit("push", str(number), push["text"], push["channel"], at=push["send_at"])
                )
            if meant in (None, "statement") and (at := await sql.fetchval(_STATEMENT, number)):
                hits.append(Hit("statement", str(number), at=at))
        lines = await message_log.with_ids(sql, message_ids[:MOST_HITS])
    return hits + [
        Hit("charge" if it.charge else "message", str(it.id), it.text, it.service, it.msisdn, it.at)
        for it in _one_of_each_exchange(lines)
    ]


def _one_of_each_exchange(
    lines: list[message_log.LoggedMessage],
) -> list[message_log.LoggedMessage]:
    """A gateway may give a text and its reply one id. The one with the charge stands for both."""
    by_id = {line.id: line for line in lines}
    for text in lines:
        if reply := by_id.get(text.reply_id or 0):
            del by_id[text.id if reply.charge else reply.id]
    return list(by_id.values())
