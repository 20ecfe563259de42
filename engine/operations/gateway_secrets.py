"""Storing a gateway's password and callback token, and saying where each of them comes from."""

import asyncio
import re
import secrets
from datetime import datetime
from enum import StrEnum

from msgspec import Struct
from msgspec.structs import replace

from engine.core import Core, Topic, Transaction
from engine.errors import Conflict, Phrase, Refusal, phrase
from engine.runtime import sealing
from engine.settings import (
    MAX_SECRET_LENGTH,
    SHORTEST_SAFE_TOKEN,
    TOKEN_PATTERN,
    secret_variable,
    token_digest,
    tokens_in,
)
from engine.staff import audit

SECRETS = ("PASSWORD", "TOKEN", "MAIL_PASSWORD")
MOST_GATEWAYS = 200

_FORGET = "DELETE FROM gateway_secrets WHERE gateway = $1 AND secret = $2 AND key_id = ANY($3)"
_STORE = """
    INSERT INTO gateway_secrets (gateway, secret, key_id, sealed, digests, set_at)
    VALUES ($1, $2, $3, $4, $5, $6)
"""
_REVOKE_TOKENS = "UPDATE gateway_secrets SET digests = '{}' WHERE gateway = $1"

# The new password may be the cure, so what is paused is tried now.
_RETRY_PAUSED = "UPDATE pauses SET probe_at = $2 WHERE gateway = $1 AND NOT waits_for_person"


class NewSecrets(Struct, frozen=True, forbid_unknown_fields=True):
    """What is left out stays as it is."""

    password: str | None = None
    token: str | None = None  # or several with commas between, of which the first is handed out
    mail_password: str | None = None  # for Zoner by mail


class Source(StrEnum):
    MISSING = "missing"
    STORED = "stored"
    ENVIRONMENT = "environment"  # which wins over what is stored
    LOCKED = "locked"  # it is stored, under a key that this node does not have


class Standing(Struct, frozen=True):
    source: Source
    variable: str
    stored_at: datetime | None


class Secrets(Struct, frozen=True):
    """How they stand on this node. The token is in the URLs, and a password is never given out."""

    password: Standing
    token: Standing
    mail_password: Standing
    message_url: str | None
    report_url: str | None
    warning: str | None


class BadSecret(Refusal):
    def __init__(self, why: str, field: str) -> None:
        super().__init__(why)
        self.field = field


def check(core: Core, name: str, new: NewSecrets) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", name):
        why = phrase("A gateway's name is up to 40 letters (A–Z), digits, - and _.")
        raise BadSecret(why, "name")
    for field, password in (("password", new.password), ("mail_password", new.mail_password)):
        if password is not None and not (
            0 < len(password) <= MAX_SECRET_LENGTH
            and not re.search(r"[\x00-\x1f\ud800-\udfff]", password)
        ):
            why = phrase(
                "A password is one line of 1 to {most} characters.", most=MAX_SECRET_LENGTH
            )
            raise BadSecret(why, field)
    if new.token is not None and not (
        len(new.token) <= MAX_SECRET_LENGTH
        and all(re.fullmatch(TOKEN_PATTERN, each.strip()) for each in new.token.split(","))
        and all(each.strip(". ") for each in new.token.split(","))
    ):
        why = phrase(
            "A token is part of a URL, so it may hold only letters, digits and ._~=+-, "
            "and at most {most} of them.",
            most=MAX_SECRET_LENGTH,
        )
        raise BadSecret(why, "token")
    if new.password is None and _standing(core, name, "PASSWORD").source is Source.MISSING:
        raise BadSecret(phrase("Give the password that the vendor gave you."), "password")


async def put(core: Core, name: str, new: NewSecrets) -> Secrets:
    """The gateway need not be in the catalogue yet. If it has no token, one is made."""
    await core.refresh()
    check(core, name, new)
    key = await asyncio.to_thread(sealing.key_for_sealing, core.settings)
    async with core.transaction() as tx:
        await _lock(core, tx)
        if len({row.gateway for row in core.secrets.rows} | {name}) > MOST_GATEWAYS:
            raise Conflict(
                phrase("At most {most} gateways can have stored secrets.", most=MOST_GATEWAYS)
            )
        was_locked = core.settings.is_locked(name, "TOKEN")
        known = core.settings.gateway_secret(name, "TOKEN")
        token = new.token
        if token:
            await tx.sql.execute(_REVOKE_TOKENS, name)
        elif not core.settings.secret(secret_variable(name, "TOKEN")):
            token = known or secrets.token_hex(16)  # a known one is sealed anew, under today's key
        given = dict(zip(SECRETS, (new.password, token, new.mail_password), strict=True))
        values = {secret: value for secret, value in given.items() if value}
        ours = [each.id for each in sealing.keys_of(core.settings)]
        for secret, value in values.items():
            await tx.sql.execute(_FORGET, name, secret, ours)
            sealed, digests = key.seal(name, secret, value), _digests(name, secret, value)
            await tx.sql.execute(_STORE, name, secret, key.id, sealed, digests, tx.now)
        changed = [each for each in values if each != "TOKEN" or values[each] != known]
        await tx.sql.execute(_RETRY_PAUSED, name, tx.now)
        await audit.record(tx, "gateway secrets set", f"{name}: {', '.join(changed).lower()}")
        await tx.notify(Topic.CATALOGUE)
    standing = await look_up(core, name)
    if was_locked and not (known or new.token):
        warning = phrase(
            "The old token cannot be read without its key, so a new one was made. "
            "Give the vendor the new callback URLs."
        )
        return replace(standing, warning=warning)
    return standing


def _digests(name: str, secret: str, value: str) -> list[bytes]:
    """None of a short token, which could be found from its digest by trying them all."""
    tokens = tokens_in(value) if secret == "TOKEN" else ()
    return [
        token_digest(name, each.encode()) for each in tokens if len(each) >= SHORTEST_SAFE_TOKEN
    ]


async def _lock(core: Core, tx: Transaction) -> None:
    """Writers take turns, so that two at once cannot each make a token."""
    await tx.sql.execute("LOCK gateway_secrets IN SHARE ROW EXCLUSIVE MODE")
    await core.secrets.read(tx.sql)


async def remove(core: Core, name: str) -> None:
    """Not while the gateway is in the catalogue and needs them."""
    async with core.transaction() as tx:
        await _lock(core, tx)
        gateway = tx.catalogue.gateways.get(name)
        needed = gateway.secrets if gateway else []
        if not all(core.settings.secret(secret_variable(name, each)) for each in needed):
            raise Conflict(phrase("The gateway {name} needs its stored secrets.", name=name))
        if any(row.gateway == name for row in core.secrets.rows):
            await tx.sql.execute("DELETE FROM gateway_secrets WHERE gateway = $1", name)
            await audit.record(tx, "gateway secrets removed", name)
            await tx.notify(Topic.CATALOGUE)
    await core.refresh()


async def look_up(core: Core, name: str) -> Secrets:
    await core.refresh()
    return standing_of(core, name)


def standing_of(core: Core, name: str) -> Secrets:
    password, token, mail_password = all_three = [_standing(core, name, each) for each in SECRETS]
    gateway = core.revision.catalogue.gateways.get(name)
    has_urls = core.settings.gateway_secret(name, "TOKEN") and (
        gateway is None or gateway.traits.has_callbacks
    )
    message_url, report_url = (
        core.callback_url(name, kind) if has_urls else None for kind in ("mo", "dlr")
    )
    return Secrets(password, token, mail_password, message_url, report_url, _warning(all_three))


def _standing(core: Core, name: str, secret: str) -> Standing:
    variable, stored = secret_variable(name, secret), core.settings.stored
    times = (r.set_at for r in core.secrets.rows if (r.gateway, r.secret) == (name, secret))
    if core.settings.secret(variable):
        source = Source.ENVIRONMENT
    elif (name, secret) in stored.locked:
        source = Source.LOCKED
    else:
        source = Source.STORED if (name, secret) in stored.values else Source.MISSING
    return Standing(source, variable, max(times, default=None))


def _warning(standings: list[Standing]) -> Phrase | None:
    beaten = [s.variable for s in standings if s.source is Source.ENVIRONMENT and s.stored_at]
    if not beaten:
        return None
    return phrase(
        "The environment wins: what is stored is not used while {variables} is set.",
        variables=", ".join(beaten),
    )


def key_trouble(core: Core) -> Phrase | None:
    """What to tell a person, if this node cannot read secrets that the catalogue needs."""
    settings = core.settings
    names = [
        name
        for name, gateway in core.revision.catalogue.gateways.items()
        if any(settings.is_locked(name, each) for each in gateway.secrets)
    ]
    return settings.why_locked(", ".join(names)) if names else None
