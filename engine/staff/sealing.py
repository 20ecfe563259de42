"""Storing something so that only whoever brings its secret back can read it."""

import hmac
import os
import zlib

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

_NONCE_BYTES = 12


def label(secret: bytes) -> bytes:
    """What it is stored under. The secret cannot be worked out from this."""
    return hmac.digest(secret, b"label", "sha256")


def seal(secret: bytes, content: bytes) -> bytes:
    nonce = os.urandom(_NONCE_BYTES)
    return nonce + _cipher(secret).encrypt(nonce, zlib.compress(content), None)


def unseal(secret: bytes, sealed: bytes) -> bytes:
    nonce, rest = sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:]
    return zlib.decompress(_cipher(secret).decrypt(nonce, rest, None))


def _cipher(secret: bytes) -> AESGCM:
    return AESGCM(hmac.digest(secret, b"cipher", "sha256"))
