"""API tokens and their roles. Only a token's digest is stored."""

import hashlib
import re
import secrets
from datetime import datetime
from enum import StrEnum
from operator import attrgetter
from typing import Protocol

from msgspec import Struct

from engine.core import Core
from engine.errors import Conflict, NotFound, Refusal, phrase
from engine.records.paging import in_order
from engine.staff import audit


class Role(StrEnum):
    ADMIN = "admin"
    OPERATOR = "operator"
    FINANCE = "finance"
    SUPPORT = "support"


class Token(Struct, frozen=True):
    name: str
    role: Role
    created_at: datetime


class _HasRole(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def role(self) -> Role: ...


class Wanted(Struct, frozen=True):
    """Which users or tokens to list, and in what order."""

    containing: str | None = None
    role: str | None = None
    sort: str | None = None

    def matches(self, found: _HasRole) -> bool:
        has_words = (self.containing or "").strip().casefold() in found.name.casefold()
        return has_words and (not self.role or self.role == found.role)


EVERYONE = Wanted()
SORTS = {
    "name": attrgetter("name"),
    "role": attrgetter("role"),
    "created": attrgetter("created_at"),
}


def digest(secret: str) -> bytes:
    """256 random bits need no stretching."""
    return hashlib.sha256(secret.encode(errors="replace")).digest()


def check_name(name: str) -> None:
    if not re.fullmatch(r"\w[\w .@+-]{0,59}", name):
        raise Refusal(phrase("A name must be up to 60 letters, digits, spaces and . @ + - _"))


async def create_token(core: Core, name: str, role: Role) -> str:
    check_name(name)
    secret = f"piippu_{secrets.token_urlsafe(32)}"
    query = """
        INSERT INTO api_tokens (name, role, digest, created_at) VALUES ($1, $2, $3, $4)
        ON CONFLICT DO NOTHING RETURNING id
    """
    async with core.transaction() as tx:
        if not await tx.sql.fetchval(query, name, role, digest(secret), tx.now):
            raise Conflict(
                phrase(
                    'There is a token "{name}" already. Revoke it, or use another name.', name=name
                )
            )
        await audit.record(tx, "token created", f"{name}, {role}")
    return secret


async def revoke_token(core: Core, name: str) -> None:
    query = "UPDATE api_tokens SET revoked_at = $2 WHERE name = $1 AND revoked_at IS NULL"
    async with core.transaction() as tx:
        if not name.isprintable() or await tx.sql.execute(query, name, tx.now) == "UPDATE 0":
            raise NotFound(phrase("There is no token {name}.", name=repr(name[:60])))
        await audit.record(tx, "token revoked", name)


_LIVE_TOKENS = "SELECT name, role, created_at FROM api_tokens WHERE revoked_at IS NULL"


async def tokens(core: Core, wanted: Wanted = EVERYONE) -> list[Token]:
    async with core.database.connection() as sql:
        rows = await sql.fetch(f"{_LIVE_TOKENS} ORDER BY name")
    found = [Token(name, Role(role), at) for name, role, at in rows]
    return in_order(filter(wanted.matches, found), wanted.sort, SORTS)


async def token_with(core: Core, secret: str) -> Token | None:
    async with core.database.connection() as sql:
        row = await sql.fetchrow(f"{_LIVE_TOKENS} AND digest = $1", digest(secret))
    return Token(row[0], Role(row[1]), row[2]) if row else None
