"""The console's users, and their sign-ins."""

import asyncio
import hmac
import re
import secrets
from datetime import datetime, timedelta
from functools import cache
from operator import attrgetter
from typing import Literal

from argon2 import PasswordHasher
from argon2.exceptions import VerifyMismatchError
from msgspec import UNSET, Struct, UnsetType, convert

from engine.core import Core, Transaction
from engine.errors import Conflict, NotFound, Refusal, phrase
from engine.records.paging import in_order
from engine.staff import attempts, audit
from engine.staff.access import EVERYONE, SORTS, Role, Wanted, check_name, digest

SHORTEST_PASSWORD, LONGEST_PASSWORD = 12, 1024
SIGN_IN_LASTS = timedelta(hours=12)
TICKET_LASTS = timedelta(minutes=10)

Language = Literal["en", "fi"]

_hasher = PasswordHasher()

_USERS = """
    SELECT *, totp_secret IS NOT NULL AS two_factor,
           cardinality(recovery_digests) AS recovery_codes_left
    FROM users
"""
_SIGN_INS = """
    SELECT s.id, name, role, address, s.created_at, expires_at, user_id, language,
           totp_secret IS NULL AND EXISTS (SELECT FROM two_factor_requirement) AS must_enrol
    FROM sign_ins s JOIN users u ON u.id = s.user_id WHERE expires_at > $1
"""
_INSERT = """
    INSERT INTO users (name, role, password_hash, created_at, language) VALUES ($1, $2, $3, $4, $5)
    ON CONFLICT DO NOTHING RETURNING id
"""

# Begins a sign-in, unless the password or the second factor has changed since it was checked.
_START = """
    INSERT INTO sign_ins (digest, user_id, address, created_at, expires_at)
    SELECT $1, id, $3, $4, $5 FROM users
    WHERE id = $2 AND password_hash = $6 AND totp_secret IS NOT DISTINCT FROM $7 FOR SHARE
    RETURNING id
"""


class User(Struct, frozen=True):
    name: str
    role: Role
    created_at: datetime
    language: Language | None = None  # none: their browser's
    two_factor: bool = False
    recovery_codes_left: int = 0


class NewUser(Struct, frozen=True, forbid_unknown_fields=True):
    name: str
    role: Role
    password: str
    language: Language | None = None


class Change(Struct, frozen=True, forbid_unknown_fields=True):
    role: Role | None = None
    password: str | None = None
    language: Language | UnsetType | None = UNSET


class SignIn(Struct, frozen=True):
    id: int
    name: str
    role: Role
    address: str
    created_at: datetime
    expires_at: datetime
    user_id: int = 0
    language: Language | None = None
    must_enrol: bool = False  # a second factor is required, and they have none


class Credentials(Struct, frozen=True):
    id: int
    name: str
    role: Role
    password_hash: str
    totp_secret: str | None
    totp_step: int


class CodeNeeded(Refusal):
    """The password was right. The ticket proves that to `holder_of`."""

    def __init__(self, ticket: str) -> None:
        super().__init__(phrase("Enter the code from your authenticator app."))
        self.ticket = ticket


class StartAgain(Refusal):
    def __init__(self) -> None:
        super().__init__(phrase("That took too long. Enter your name and password again."))


async def hash_password(password: str) -> str:
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise Refusal(
            phrase(
                "A password must be {fewest} to {most} characters.",
                fewest=SHORTEST_PASSWORD,
                most=LONGEST_PASSWORD,
            )
        )
    return await asyncio.to_thread(_hasher.hash, password)


async def create(core: Core, new: NewUser) -> User:
    check_name(name := new.name.strip().lower())
    hashed = await hash_password(new.password)
    async with core.transaction() as tx:
        if not await tx.sql.fetchval(_INSERT, name, new.role, hashed, tx.now, new.language):
            raise Conflict(phrase('There is a user "{name}" already.', name=name))
        await audit.record(tx, "user created", f"{name}, {new.role}")
    return User(name, new.role, tx.now, new.language)


async def change(core: Core, name: str, wanted: Change) -> None:
    """A new password ends all of their sign-ins."""
    hashed = None if wanted.password is None else await hash_password(wanted.password)
    async with core.transaction() as tx:
        user = await locked(tx, name, stays_admin=wanted.role in (None, Role.ADMIN))
        await tx.sql.execute(
            "UPDATE users SET role = coalesce($2, role), "
            "password_hash = coalesce($3, password_hash) WHERE id = $1",
            *(user.id, wanted.role, hashed),
        )
        what = [name, wanted.role, hashed and "new password"]
        if wanted.language is not UNSET:
            query = "UPDATE users SET language = $2 WHERE id = $1"
            await tx.sql.execute(query, user.id, wanted.language)
            what.append("language")
        if hashed:
            await end_sign_ins(tx, user.id)
            await attempts.forget(tx, name)
        await audit.record(tx, "user changed", ", ".join(filter(None, what)))


async def remove(core: Core, name: str, *, dry_run: bool = False) -> None:
    async with core.transaction() as tx:
        user = await locked(tx, name, stays_admin=False)
        if not dry_run:
            await tx.sql.execute("DELETE FROM users WHERE id = $1", user.id)
            await audit.record(tx, "user removed", name)


async def locked(tx: Transaction, name: str, *, stays_admin: bool = True) -> Credentials:
    """All are locked, so that two admins cannot remove each other at once."""
    rows = await tx.sql.fetch("SELECT * FROM users ORDER BY id FOR NO KEY UPDATE")
    found = next((row for row in rows if row["name"] == name.lower()), None)
    if found is None:
        raise _no_user(name)
    if not stays_admin and [row for row in rows if row["role"] == Role.ADMIN] == [found]:
        raise Conflict(phrase("That is the only admin. Make another first."))
    return convert(dict(found), Credentials)


def _no_user(name: str) -> NotFound:
    return NotFound(phrase("There is no user {name}.", name=repr(name[:60])))


async def listed(core: Core, wanted: Wanted = EVERYONE) -> list[User]:
    async with core.database.connection() as sql:
        found = [convert(dict(row), User) for row in await sql.fetch(f"{_USERS} ORDER BY name")]
    sorts = SORTS | {"two_factor": attrgetter("two_factor")}
    return in_order(filter(wanted.matches, found), wanted.sort, sorts)


async def look_up(core: Core, name: str) -> User:
    if row := await _row_of(core, name):
        return convert(row, User)
    raise _no_user(name)


async def credentials(core: Core, name: str) -> Credentials:
    if row := await _row_of(core, name):
        return convert(row, Credentials)
    raise _no_user(name)


async def _row_of(core: Core, name: str) -> dict[str, object]:
    name = name.strip().lower()
    async with core.database.connection() as sql:
        row = await sql.fetchrow(f"{_USERS} WHERE name = $1", name) if "\0" not in name else None
    return dict(row or {})


# Signing in


@cache
def _decoy() -> str:
    return _hasher.hash(secrets.token_hex())


def _is_right(hashed: str | None, password: str) -> bool:
    """It takes as long for a name that does not exist."""
    try:
        return _hasher.verify(hashed or _decoy(), password[: LONGEST_PASSWORD + 1]) and bool(hashed)
    except VerifyMismatchError:
        return False


async def check_password(
    core: Core, name: str, password: str, address: str, browser: str = ""
) -> int:
    """The user's id. `browser` is what `browser_mark` gave at an earlier sign-in, if anything."""
    return (await _with_password(core, name, password, address, browser)).id


async def _with_password(
    core: Core, name: str, password: str, address: str, browser: str
) -> Credentials:
    user = convert(await _row_of(core, name) or None, Credentials | None)
    known = known_browser(core, user, browser) if user else None
    attempt = attempts.Attempt("password", name.strip().lower(), bool(user), address, known)
    await attempts.admit(core, attempt)
    if not await asyncio.to_thread(_is_right, user.password_hash if user else None, password):
        await attempts.failed(core, attempt)
        raise Refusal(phrase("The name or the password is wrong."))
    await attempts.succeeded(core, attempt)
    assert isinstance(user, Credentials)
    return user


async def sign_in(core: Core, name: str, password: str, address: str, browser: str = "") -> str:
    """The secret for the cookie. For a user with a second factor, it raises `CodeNeeded`."""
    user = await _with_password(core, name, password, address, browser)
    if user.totp_secret:
        until = int((core.clock.now() + TICKET_LASTS).timestamp())
        raise CodeNeeded(_signed(core, user, "ticket", f"{user.id}_{until}"))
    return await start_sign_in(core, user, address)


async def start_sign_in(core: Core, user: Credentials, address: str) -> str:
    """For a user who has given all their factors."""
    secret = secrets.token_urlsafe(32)
    audit.actor.set(user.name)
    async with core.transaction() as tx:
        if not await tx.sql.fetchval(
            _START,
            *(digest(secret), user.id, address, tx.now, tx.now + SIGN_IN_LASTS),
            *(user.password_hash, user.totp_secret),
        ):
            raise StartAgain
        await audit.record(tx, "signed in", f"from {address}")
    return secret


async def holder_of(core: Core, ticket: str) -> Credentials:
    parts = re.fullmatch(r"(([0-9]{1,15})_([0-9]{1,15}))_[0-9a-f]+", ticket)
    if parts and int(parts[3]) > core.clock.now().timestamp():
        async with core.database.connection() as sql:
            row = await sql.fetchrow("SELECT * FROM users WHERE id = $1", int(parts[2]))
        user = convert(dict(row), Credentials) if row else None
        if user and hmac.compare_digest(ticket, _signed(core, user, "ticket", parts[1])):
            return user
    raise StartAgain


async def browser_mark(core: Core, name: str) -> str:
    """For a cookie by which `attempts` knows a browser in which the user has signed in."""
    return _signed(core, await credentials(core, name), "browser", secrets.token_hex(8))


def known_browser(core: Core, user: Credentials, mark: str) -> str | None:
    browser = mark.partition("_")[0]
    is_ours = hmac.compare_digest(mark.encode(), _signed(core, user, "browser", browser).encode())
    return browser if is_ours else None


def _signed(core: Core, user: Credentials, purpose: str, text: str) -> str:
    """A new password or second factor voids all that was signed before it."""
    signed = f"{text} {user.password_hash} {user.totp_secret}".encode()
    return f"{text}_{hmac.digest(core.derived_key(purpose), signed, 'sha256').hex()}"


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
            raise NotFound(phrase("There is no sign-in {id}.", id=sign_in_id))
        await audit.record(tx, "sign-in ended", f"sign-in {sign_in_id}")


async def end_sign_ins(tx: Transaction, user_id: int, *, but: int | None = None) -> None:
    query = "DELETE FROM sign_ins WHERE user_id = $1 AND id IS DISTINCT FROM $2"
    await tx.sql.execute(query, user_id, but)
