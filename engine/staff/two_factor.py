"""The second factor: a code from an authenticator app (RFC 6238), or one of ten recovery codes.

No code counts twice. Of the app's, we keep the 30-second step of the last one taken, and take only
later ones. A recovery code is struck off as it is used, and only its digest is stored.
"""

import base64
import hmac
import re
import secrets
from datetime import datetime

import pyotp
from msgspec import Struct

from engine.core import Core, Transaction
from engine.errors import Conflict, Refusal, phrase
from engine.staff import attempts, audit, users
from engine.staff.access import digest
from engine.staff.users import Credentials

RECOVERY_CODES = 10
_STEP_SECONDS = 30
_SECRET_BYTES, _RECOVERY_BYTES = 20, 10

_TAKE_STEP = "UPDATE users SET totp_step = $2 WHERE id = $1 AND totp_step < $2 RETURNING true"
_TAKE_RECOVERY_CODE = """
    UPDATE users SET recovery_digests = array_remove(recovery_digests, $2)
    WHERE id = $1 AND $2 = ANY(recovery_digests) RETURNING true
"""


class Offer(Struct, frozen=True):
    """What an authenticator app is given. Nothing is stored before a code shows that it works."""

    secret: str
    uri: str


class Policy(Struct, frozen=True, forbid_unknown_fields=True):
    require_two_factor: bool


async def offer(core: Core, name: str, seed: str | None = None) -> Offer:
    """With a `seed`, which must be secret, it stays the same until it has been taken up."""
    user = await users.credentials(core, name)
    key = (seed or secrets.token_hex()).encode()
    drawn = hmac.digest(key, f"second factor {user.totp_step}".encode(), "sha256")
    secret = base64.b32encode(drawn[:_SECRET_BYTES]).decode()
    return Offer(secret, pyotp.TOTP(secret).provisioning_uri(user.name, issuer_name="Piippu"))


async def turn_on(
    core: Core, name: str, secret: str, code: str, *, keep_sign_in: int | None = None
) -> list[str]:
    """Gives the recovery codes. Sign-ins that were made with the password alone are ended."""
    if not re.fullmatch("[A-Z2-7]{32}", secret):
        raise Refusal(phrase("The secret must be one that was offered."))
    async with core.transaction() as tx:
        user = await users.locked(tx, name)
        if user.totp_secret:
            raise Conflict(phrase("Two-factor sign-in is on already."))
        if (step := _step_of(secret, code, tx.now)) is None:
            raise Refusal(
                phrase(
                    "That is not the code that the app should show now. "
                    "Try its next code, and check that the phone's clock is right."
                )
            )
        query = "UPDATE users SET totp_secret = $2, totp_step = $3 WHERE id = $1"
        await tx.sql.execute(query, user.id, secret, step)
        await users.end_sign_ins(tx, user.id, but=keep_sign_in)
        await audit.record(tx, "two-factor turned on", user.name)
        return await _new_recovery_codes(tx, user)


async def turn_off(core: Core, name: str, *, keep_sign_in: int | None = None) -> None:
    """Their sign-ins end too, since one of them may be on the phone that was lost."""
    async with core.transaction() as tx:
        user = await users.locked(tx, name)
        query = "UPDATE users SET totp_secret = NULL, recovery_digests = '{}' WHERE id = $1"
        await tx.sql.execute(query, user.id)
        await users.end_sign_ins(tx, user.id, but=keep_sign_in)
        await attempts.forget(tx, user.name)
        await audit.record(tx, "two-factor turned off", user.name)


async def renew_recovery_codes(core: Core, name: str) -> list[str]:
    async with core.transaction() as tx:
        user = await users.locked(tx, name)
        if not user.totp_secret:
            raise Conflict(phrase("Two-factor sign-in is not on."))
        await audit.record(tx, "recovery codes renewed", user.name)
        return await _new_recovery_codes(tx, user)


async def _new_recovery_codes(tx: Transaction, user: Credentials) -> list[str]:
    drawn = [secrets.token_bytes(_RECOVERY_BYTES) for _ in range(RECOVERY_CODES)]
    codes = [base64.b32encode(each).decode().lower() for each in drawn]
    query = "UPDATE users SET recovery_digests = $2 WHERE id = $1"
    await tx.sql.execute(query, user.id, [digest(code) for code in codes])
    return ["-".join(re.findall("....", code)) for code in codes]


async def finish_sign_in(
    core: Core, user: Credentials, code: str, address: str, browser: str
) -> str:
    """For the holder of a ticket from `users.CodeNeeded`. Gives the secret for the cookie."""
    audit.actor.set(user.name)
    await check_code(core, user, code, address, browser)
    return await users.start_sign_in(core, user, address)


async def check_code(core: Core, user: Credentials, code: str, address: str, browser: str) -> None:
    """Uses the code up."""
    known_browser = users.known_browser(core, user, browser)
    attempt = attempts.Attempt("code", user.name, True, address, known_browser)
    await attempts.admit(core, attempt)
    async with core.transaction() as tx:
        is_right = await _take(tx, user, code)
    if not is_right:
        await attempts.failed(core, attempt)
        raise Refusal(phrase("The code is wrong, or it has been used already."))
    await attempts.succeeded(core, attempt)


async def _take(tx: Transaction, user: Credentials, code: str) -> bool:
    if user.totp_secret and (step := _step_of(user.totp_secret, code, tx.now)):
        return bool(await tx.sql.fetchval(_TAKE_STEP, user.id, step))
    if is_taken := await tx.sql.fetchval(_TAKE_RECOVERY_CODE, user.id, digest(_bare(code))):
        await audit.record(tx, "recovery code used", user.name)
    return bool(is_taken)


def _step_of(secret: str, code: str, now: datetime) -> int | None:
    """The step before and the step after count too, for a slow typist or a wrong clock."""
    current, typed = int(now.timestamp()) // _STEP_SECONDS, _bare(code).encode()
    for step in (current + 1, current, current - 1):
        if hmac.compare_digest(pyotp.HOTP(secret).at(step).encode(), typed):
            return step
    return None


def _bare(code: str) -> str:
    return re.sub(r"[\s-]", "", code).lower()


async def policy(core: Core) -> Policy:
    async with core.database.connection() as sql:
        return Policy(await sql.fetchval("SELECT EXISTS (SELECT FROM two_factor_requirement)"))


async def set_policy(core: Core, wanted: Policy) -> None:
    async with core.transaction() as tx:
        if wanted.require_two_factor:
            await tx.sql.execute(
                "INSERT INTO two_factor_requirement DEFAULT VALUES ON CONFLICT DO NOTHING"
            )
            await audit.record(tx, "two-factor required", "")
        else:
            await tx.sql.execute("DELETE FROM two_factor_requirement")
            await audit.record(tx, "two-factor made optional", "")
