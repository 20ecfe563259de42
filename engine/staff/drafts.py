"""What a user had typed when their sign-in ended, kept until they are back on that page.

A draft may name a subscriber, so it is sealed with a secret that only the user's browser has.
"""

import hashlib
from datetime import timedelta

import msgspec
from msgspec import Struct

from engine.core import Core
from engine.staff import sealing

LASTS = timedelta(days=1)
_MOST_FOR_A_USER = 20

# Stores a draft in place of an earlier one for the same page, unless the user has been removed.
_KEEP = """
    INSERT INTO drafts SELECT $1, id, $3, $4 FROM users WHERE id = $2
    ON CONFLICT (digest) DO UPDATE SET kept_at = $3, sealed = $4
"""
_DROP_OLDEST = f"""
    DELETE FROM drafts WHERE digest IN (
        SELECT digest FROM drafts WHERE user_id = $1 AND digest <> $2
        ORDER BY kept_at DESC OFFSET {_MOST_FOR_A_USER - 1})
"""
_TAKE = "DELETE FROM drafts WHERE digest = $1 AND kept_at > $2 RETURNING sealed"

Fields = list[tuple[str, str]]


class Place(Struct, frozen=True):
    browser_secret: str
    user_id: int
    page: str

    @property
    def secret(self) -> bytes:
        return hashlib.sha256(msgspec.json.encode(self)).digest()


async def keep(core: Core, place: Place, fields: Fields) -> None:
    digest = sealing.label(place.secret)
    sealed = sealing.seal(place.secret, msgspec.json.encode(fields))
    async with core.database.connection() as sql:
        await sql.execute(_KEEP, digest, place.user_id, core.clock.now(), sealed)
        await sql.execute(_DROP_OLDEST, place.user_id, digest)


async def take(core: Core, place: Place) -> Fields | None:
    async with core.database.connection() as sql:
        sealed = await sql.fetchval(_TAKE, sealing.label(place.secret), core.clock.now() - LASTS)
    if sealed is None:
        return None
    return msgspec.json.decode(sealing.unseal(place.secret, sealed), type=Fields)
