"""The console's users, and their sign-ins."""

import asyncio
import secrets
from datetime import datetime, timedelta
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import VerifyMismatchError
from msgspec import Struct, convert

from engine.core import Core, Transaction
from engine.errors import Conflict, NotFound, Refusal, Throttled
from engine.staff import audit
from engine.staff.access import Role, check_name, digest

SHORTEST_PASSWORD, LONGEST_PASSWORD = 12, 1024
SIGN_IN_LASTS = timedelta(hours=12)
_THROTTLE = timedelta(minutes=15)
_TRIES_FOR_A_NAME, _TRIES_FROM_AN_ADDRESS = 5, 30

_hasher = PasswordHasher()

# An attempt is counted before it is checked, so that many at once gain nothing.
_COUNT_ATTEMPT = """
    INSERT INTO sign_in_attempts AS a VALUES ($1, 1, $2) ON CONFLICT (key) DO UPDATE
    SET count = CASE WHEN a.since > $3 THEN a.count + 1 ELSE 1 END,
        since = CASE WHEN a.since > $3 THEN a.since ELSE $2 END
    RETURNING count
"""
_SIGN_INS = """
    SELECT s.id, name, role, address, s.created_at, expires_at
    FROM sign_ins s JOIN users u ON u.id = s.user_id WHERE expires_at > $1
"""


class User(Struct, frozen=True):
    name: str
    role: Role
    created_at: datetime


class NewUser(Struct, frozen=True, forbid_unknown_fields=True):
    name: str
    role: Role
    password: str


class Change(Struct, frozen=True, forbid_unknown_fields=True):
    role: Role | None = None
    password: str | None = None


class SignIn(Struct, frozen=True):
    id: int
    name: str
    role: Role
    address: str
    created_at: datetime
    expires_at: datetime


async def _hash(password: str) -> str:
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise Refusal(f"A password must be {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters.")
    return await asyncio.to_thread(_hasher.hash, password)


async def create(core: Core, new: NewUser) -> User:
    check_name(name := new.name.strip().lower())
    hashed = await _hash(new.password)
    query = "INSERT INTO users VALUES (DEFAULT, $1, $2, $3, $4) ON CONFLICT DO NOTHING RETURNING id"
    async with core.transaction() as tx:
        if not await tx.sql.fetchval(query, name, new.role, hashed, tx.now):
            raise Conflict(f'There is a user "{name}" already.')
        await audit.record(tx, "user created", f"{name}, {new.role}")
    return User(name, new.role, tx.now)


async def change(core: Core, name: str, wanted: Change) -> None:
    """A new password ends all of their sign-ins."""
    hashed = None if wanted.password is None else await _hash(wanted.password)
    async with core.transaction() as tx:
        user_id = await _lock(tx, name, stays_admin=wanted.role in (None, Role.ADMIN))
        await tx.sql.execute(
            "UPDATE users SET role = coalesce($2, role), "
            "password_hash = coalesce($3, password_hash) WHERE id = $1",
            *(user_id, wanted.role, hashed),
        )
        if hashed:
            await tx.sql.execute("DELETE FROM sign_ins WHERE user_id = $1", user_id)
            await tx.sql.execute("DELETE FROM sign_in_attempts WHERE key = $1", _name_key(name))
        what = filter(None, (name, wanted.role, hashed and "new password"))
        await audit.record(tx, "user changed", ", ".join(what))


async def remove(core: Core, name: str) -> None:
    async with core.transaction() as tx:
        user_id = await _lock(tx, name, stays_admin=False)
        await tx.sql.execute("DELETE FROM users WHERE id = $1", user_id)
        await audit.record(tx, "user removed", name)


async def _lock(tx: Transaction, name: str, *, stays_admin: bool) -> int:
    rows = await tx.sql.fetch("SELECT id, name, role FROM users ORDER BY id FOR NO KEY UPDATE")
    found = next((row for row in rows if row["name"] == name.lower()), None)
    if found is None:
        raise NotFound(f"There is no user {name[:60]!r}.")
    if not stays_admin and [row for row in rows if row["role"] == Role.ADMIN] == [found]:
        raise Conflict("That is the only admin. Make another first.")
    return int(found["id"])


async def listed(core: Core) -> list[User]:
    async with core.database.connection() as sql:
        return [
            convert(dict(row), User) for row in await sql.fetch("SELECT * FROM users ORDER BY name")
        ]


def _name_key(name: str) -> str:
    """A digest, since people sometimes type their password there."""
    return digest(name.strip().lower()).hex()


@cache
def _decoy() -> str:
    return _hasher.hash(secrets.token_hex())


def _is_right(hashed: str | None, password: str) -> bool:
    """It takes as long for a name that does not exist."""
    try:
        return _hasher.verify(hashed or _decoy(), password[: LONGEST_PASSWORD + 1]) and bool(hashed)
    except VerifyMismatchError:
        return False


async def check_password(core: Core, name: str, password: str, address: str) -> int:
    """The user's id."""
    keys = {_name_key(name): _TRIES_FOR_A_NAME, f"from {address}": _TRIES_FROM_AN_ADDRESS}
    async with core.transaction() as tx:
        times = tx.now, tx.now - _THROTTLE
        over = [
            await tx.sql.fetchval(_COUNT_ATTEMPT, key, *times) > most for key, most in keys.items()
        ]
        query = "SELECT id, password_hash FROM users WHERE name = $1"
        user = await tx.sql.fetchrow(query, name.strip().lower().replace("\0", ""))
    if any(over):
        raise Throttled("Too many attempts. Wait 15 minutes, or have your password set anew.")
    if not await asyncio.to_thread(_is_right, user[1] if user else None, password) or user is None:
        raise Refusal("The name or the password is wrong.")
    async with core.transaction() as tx:
        by_name, by_address = keys
        await tx.sql.execute("DELETE FROM sign_in_attempts WHERE key = $1", by_name)
        await tx.sql.execute(
            "UPDATE sign_in_attempts SET count = count - 1 WHERE key = $1", by_address
        )
    return int(user[0])


async def sign_in(core: Core, name: str, password: str, address: str) -> str:
    """The secret for the cookie."""
    user_id, secret = await check_password(core, name, password, address), secrets.token_urlsafe(32)
    audit.actor.set(name.strip().lower())
    async with core.transaction() as tx:
        await tx.sql.execute(
            "INSERT INTO sign_ins VALUES (DEFAULT, $1, $2, $3, $4, $5)",
            *(digest(secret), user_id, address, tx.now, tx.now + SIGN_IN_LASTS),
        )
        await audit.record(tx, "signed in", f"from {address}")
    return secret


async def signed_in_with(core: Core, secret: str) -> SignIn | None:
    async with core.database.connection() as sql:
        row = await sql.fetchrow(f"{_SIGN_INS} AND digest = $2", core.clock.now(), digest(secret))
    return convert(dict(row), SignIn) if row else None


async def sign_ins(core: Core) -> list[SignIn]:
    async with core.database.connection() as sql:
        rows = await sql.fetch(f"{_SIGN_INS} ORDER BY s.id DESC LIMIT 1000", core.clock.now())
    return [convert(dict(row), SignIn) for row in rows]


async def sign_out(core: Core, sign_in_id: int) -> None:
    async with core.transaction() as tx:
        if await tx.sql.execute("DELETE FROM sign_ins WHERE id = $1", sign_in_id) == "DELETE 0":
            raise NotFound(f"There is no sign-in {sign_in_id}.")
        await audit.record(tx, "sign-in ended", f"sign-in {sign_in_id}")
