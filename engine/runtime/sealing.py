"""Encrypting the secrets that are kept in the database, under a key that is not.

The key is PIIPPU_SECRET_KEY, or else a file in the data folder, which is made when the first secret
is stored. Each secret is sealed with AES-256-GCM and bound to its gateway and its purpose, so it
cannot be altered or moved to another row unnoticed.

A row names its key by a fingerprint, and a node writes only rows of its own key. So a node with
the wrong key can tell that it has, and destroys nothing that the right one would open.
"""

import hmac
import os
import secrets
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from msgspec import Struct

from engine.errors import Refusal, phrase
from engine.runtime.spool import write_durably
from engine.settings import SHORTEST_KEY, Settings, StoredSecrets, tokens_in

_NONCE_BYTES = 12


class Sealed(Struct, frozen=True):
    gateway: str
    secret: str  # which one, like PASSWORD
    key_id: str
    sealed: bytes
    digests: list[bytes]
    set_at: datetime


class Key:
    def __init__(self, written: str) -> None:
        self.id = hmac.digest(written.encode(), b"fingerprint", "sha256")[:4].hex()
        self._cipher = AESGCM(hmac.digest(written.encode(), b"gateway secrets", "sha256"))

    def seal(self, gateway: str, secret: str, value: str) -> bytes:
        nonce = secrets.token_bytes(_NONCE_BYTES)
        return nonce + self._cipher.encrypt(nonce, value.encode(), f"{gateway} {secret}".encode())

    def open(self, row: Sealed) -> str | None:
        nonce, body = row.sealed[:_NONCE_BYTES], row.sealed[_NONCE_BYTES:]
        with suppress(InvalidTag, ValueError):
            return self._cipher.decrypt(
                nonce, body, f"{row.gateway} {row.secret}".encode()
            ).decode()
        return None


def keys_of(settings: Settings) -> list[Key]:
    """Any of them opens, and the first seals."""
    in_file = ""
    with suppress(OSError, UnicodeError):
        in_file = settings.key_file.read_text(encoding="utf-8").strip()
    return [Key(each) for each in (*settings.secret_keys, in_file) if len(each) >= SHORTEST_KEY]


def key_for_sealing(settings: Settings) -> Key:
    """Makes the file if there is no key yet."""
    if not keys_of(settings):
        with suppress(OSError):  # another worker may have been quicker
            _make_key_file(settings.key_file)
    if keys := keys_of(settings):
        return keys[0]
    raise Refusal(
        phrase(
            "Secrets cannot be stored: {file} holds no key, and none can be written there. "
            "Set PIIPPU_SECRET_KEY on every node.",
            file=str(settings.key_file),
        )
    )


def _make_key_file(path: Path) -> None:
    """A link never takes the place of a file, so of several makers exactly one succeeds."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(8)}")
    write_durably(draft, f"{secrets.token_hex(32)}\n".encode())
    try:
        os.link(draft, path)
    finally:
        draft.unlink()
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def unsealed(rows: Sequence[Sealed], settings: Settings) -> StoredSecrets:
    """Of rows that come oldest first, the newest that this node can open count."""
    keys = {key.id: key for key in keys_of(settings)} if rows else {}
    found = StoredSecrets()
    for row in rows:
        place = row.gateway, row.secret
        value = keys[row.key_id].open(row) if row.key_id in keys else None
        if value is None:
            found.locked.add(place)
        else:
            found.values[place] = value
            found.locked.discard(place)
        if value is None and row.digests:
            found.locked_tokens.setdefault(row.gateway, []).extend(row.digests)
        if value and row.secret == "TOKEN":
            tokens_in(value)  # so that the log leaves them out from now on
    return found
