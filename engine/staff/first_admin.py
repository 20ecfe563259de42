"""Making the first admin, by a link that `piippu serve` prints while there are no users.

Each start prints a link of its own, and only its digest is stored, so any node takes any node's
link. A trigger deletes them all when the first user is made, in whatever way.
"""

import secrets
from datetime import timedelta

from msgspec import Struct

from engine.core import Core, Transaction
from engine.errors import Conflict, NotFound, phrase
from engine.staff import audit, users
from engine.staff.access import Role, check_name, digest

LINK_LASTS = timedelta(days=7)

# Whoever else would add a user waits for this transaction, and it for them.
_LOCK_USERS = "LOCK users IN SHARE ROW EXCLUSIVE MODE"
_HAS_USERS = "SELECT EXISTS (TABLE users)"
_IS_LINK = "SELECT EXISTS (SELECT FROM first_admin_links WHERE digest = $1 AND expires_at > $2)"
_ADD_USER = "INSERT INTO users (name, role, password_hash, created_at) VALUES ($1, $2, $3, $4)"


class FirstAdmin(Struct, frozen=True, forbid_unknown_fields=True):
    token: str  # from the link
    name: str
    password: str


async def new_token(core: Core) -> str | None:
    """None if there are users."""
    async with core.transaction() as tx:
        if await tx.sql.fetchval(_HAS_USERS):  # the usual case, which takes no lock
            return None
        await tx.sql.execute(_LOCK_USERS)
        if await tx.sql.fetchval(_HAS_USERS):
            return None
        token = secrets.token_urlsafe(24)
        await tx.sql.execute("DELETE FROM first_admin_links WHERE expires_at <= $1", tx.now)
        query = "INSERT INTO first_admin_links VALUES ($1, $2)"
        await tx.sql.execute(query, digest(token), tx.now + LINK_LASTS)
    return token


async def check_token(core: Core, token: str) -> None:
    async with core.transaction() as tx:
        await _check(tx, token)


async def _check(tx: Transaction, token: str) -> None:
    if await tx.sql.fetchval(_HAS_USERS):
        raise Conflict(phrase("The first admin has been made, so this link no longer works."))
    if not (token.isascii() and await tx.sql.fetchval(_IS_LINK, digest(token), tx.now)):
        raise NotFound(
            phrase(
                "This link is incomplete, or over a week old. "
                "Copy it again whole, or restart Piippu to get a new one."
            )
        )


async def create(core: Core, new: FirstAdmin) -> users.User:
    await check_token(core, new.token)  # first, so that a stranger cannot make us hash
    check_name(name := new.name.strip().lower())
    hashed = await users.hash_password(new.password)
    audit.actor.set(name)
    async with core.transaction() as tx:
        await tx.sql.execute(_LOCK_USERS)
        await _check(tx, new.token)
        await tx.sql.execute(_ADD_USER, name, Role.ADMIN, hashed, tx.now)
        await audit.record(tx, "user created", f"{name}, {Role.ADMIN}")
    return users.User(name, Role.ADMIN, tx.now)
