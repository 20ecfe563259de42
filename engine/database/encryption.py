"""TLS to the database, as libpq's `ssl…` parameters ask for it."""

import os
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import certifi

from engine.database.parameters import NO, YES
from engine.database.url import Asked, Given, in_home
from engine.errors import Refusal
from engine.runtime import outgoing

_MODES = ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")  # weakest first
_OPTIONAL = ("allow", "prefer")
_SYSTEM = "system"

# What other drivers write in place of a mode. libpq too reads ssl=true as `require`.
_OTHER_MODES = (
    {"no-verify": "require"} | dict.fromkeys(YES, "require") | dict.fromkeys(NO, "disable")
)

# Each file, and where libpq looks if it is not named.
_FILES = {
    "sslrootcert": ".postgresql/root.crt",
    "sslcrl": ".postgresql/root.crl",
    "sslcert": ".postgresql/postgresql.crt",
    "sslkey": ".postgresql/postgresql.key",
}
_LEAST, _MOST = "ssl_min_protocol_version", "ssl_max_protocol_version"
_OF_THE_CLIENT = ("sslcert", "sslkey", "sslpassword", _LEAST, _MOST)
_OF_THE_SERVER = ("sslrootcert", "sslcrl", "sslcrldir")


@dataclass(frozen=True)
class Encryption:
    mode: str
    is_direct: bool
    parameters: Mapping[str, Given]

    @property
    def is_required(self) -> bool:
        return _MODES.index(self.mode) >= _MODES.index("require")

    def arguments(self, *, is_socket: bool) -> dict[str, Any]:
        """Gives `asyncpg.connect` its part. As in libpq, a Unix socket is never encrypted."""
        if is_socket or self.mode == "disable":
            return {"ssl": False, "direct_tls": False}
        parameters = _files_in_home(self.is_required) | dict(self.parameters)
        context = _context(self.mode, tuple(parameters.items()), _edition(parameters))
        if self.is_required:
            return {"ssl": context, "direct_tls": self.is_direct}
        # The driver tries both with TLS and without only if it may build the context itself. Ours
        # has served to name any file that is wrong.
        query = urlencode({name: given.value for name, given in self.parameters.items()})
        return {"dsn": f"postgresql://?{query}", "ssl": self.mode, "direct_tls": False}


def asked_for(asked: Asked) -> Encryption:
    """Works out the mode. Where several parameters speak of it, the strictest holds."""
    if asked.choice("sslaccept", ("accept_invalid_certs", "strict")) == "strict":
        asked.fill("sslrootcert", Given(_SYSTEM, asked.parameters["sslaccept"].label))
    modes = list(_modes_named(asked))
    root = asked.parameters.get("sslrootcert")
    if root and root.value == _SYSTEM:
        # Anyone can get a certificate from a public authority, so only the name proves anything.
        if "disable" not in modes:
            modes.append("verify-full")
        elif root.is_in_url:
            raise root.refusal("asks for TLS, which sslmode=disable turns off.")
    mode = max(modes, key=_MODES.index, default="prefer")

    wanted = _OF_THE_CLIENT if mode in _OPTIONAL else (*_OF_THE_CLIENT, *_OF_THE_SERVER)
    found = Encryption(
        mode,
        is_direct=asked.choice("sslnegotiation", ("postgres", "direct")) == "direct",
        parameters={name: asked.parameters[name] for name in wanted if name in asked.parameters},
    )
    if found.is_direct and not found.is_required:
        raise asked.parameters["sslnegotiation"].refusal("needs sslmode=require, or stricter.")
    if root and not found.is_required:
        asked.unused.append(f"{root.label} is not used, since sslmode is {mode}.")
    return found


def _modes_named(asked: Asked) -> Iterator[str]:
    for name in ("sslmode", "ssl"):
        if name in asked.parameters:
            value = asked.value(name).lower().replace("_", "-")
            if (mode := _OTHER_MODES.get(value, value)) not in _MODES:
                raise asked.parameters[name].refusal(f"must be one of: {', '.join(_MODES)}.")
            yield mode
    if asked.choice("requiressl", (*NO, *YES)) in YES:
        is_overruled = (
            "sslmode" in asked.parameters and not asked.parameters["requiressl"].is_in_url
        )
        if not is_overruled:
            yield "require"
    if asked.value("sslaccept").lower() == "strict":
        yield "verify-full"


def _files_in_home(is_required: bool) -> dict[str, Given]:
    paths = {name: in_home(path) for name, path in _FILES.items()}
    return {
        name: Given(path, f"{name}, which is {path} by default,")
        for name, path in paths.items()
        if os.access(path, os.F_OK) and (is_required or name in _OF_THE_CLIENT)
    }


def _edition(parameters: Mapping[str, Given]) -> tuple[int, ...]:
    """Gives the times at which the files were last changed."""
    paths = [given.value for name, given in parameters.items() if name in (*_FILES, "sslcrldir")]
    times = []
    for path in (*paths, os.environ.get("SSL_CERT_FILE", "")):
        with suppress(OSError):
            times.append(os.stat(path).st_mtime_ns)  # noqa: PTH116
    return tuple(times)


@lru_cache(maxsize=8)
def _context(
    mode: str, named: tuple[tuple[str, Given], ...], edition: tuple[int, ...]
) -> ssl.SSLContext:
    """Builds a context. That is slow, so it is kept until one of its files is renewed."""
    parameters, context = dict(named), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.set_alpn_protocols(["postgresql"])
    context.check_hostname = mode == "verify-full"
    if "sslrootcert" in parameters:
        _trust(context, parameters)
    elif mode.startswith("verify"):
        raise Refusal(
            f"sslmode={mode} needs an authority to check the database's certificate against. Name "
            "its file in sslrootcert, or give sslrootcert=system for the public authorities."
        )
    else:
        context.verify_mode = ssl.CERT_NONE
    if certificate := parameters.get("sslcert"):
        key = parameters["sslkey"].value if "sslkey" in parameters else None
        password = parameters["sslpassword"].value if "sslpassword" in parameters else ""
        with _naming(certificate, "a certificate that goes with sslkey and sslpassword"):
            context.load_cert_chain(certificate.value, key, lambda: password)
    context.minimum_version = _version(parameters.get(_LEAST), ssl.TLSVersion.TLSv1_2)
    context.maximum_version = _version(parameters.get(_MOST), ssl.TLSVersion.MAXIMUM_SUPPORTED)
    if _MOST in parameters and 0 < context.maximum_version < context.minimum_version:
        raise parameters[_MOST].refusal(f"is below {_LEAST}, which is TLSv1.2 by default.")
    return context


def _trust(context: ssl.SSLContext, parameters: Mapping[str, Given]) -> None:
    if (root := parameters["sslrootcert"]).value == _SYSTEM:
        # The machine's own store, which SSL_CERT_FILE would hide from `load_default_certs`.
        with suppress(OSError):
            context.load_verify_locations(ssl.get_default_verify_paths().openssl_cafile)
        context.load_verify_locations(certifi.where())
        outgoing.add_own_authorities(context)
    else:
        with _naming(root, "an authority's certificate"):
            context.load_verify_locations(root.value)
    if revoked := parameters.get("sslcrl"):
        with _naming(revoked, "a list of revoked certificates"):
            context.load_verify_locations(revoked.value)
    if folder := parameters.get("sslcrldir"):
        if not Path(folder.value).is_dir():
            raise folder.refusal("must name a folder.")
        context.load_verify_locations(capath=folder.value)
    if revoked or folder:
        context.verify_flags |= ssl.VERIFY_CRL_CHECK_CHAIN


@contextmanager
def _naming(file: Given, what: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "it holds none" if isinstance(error, ssl.SSLError) else error.strerror
        raise file.refusal(f"must name a PEM file with {what}: {cause}.") from None


def _version(given: Given | None, default: ssl.TLSVersion) -> ssl.TLSVersion:
    if given is None:
        return default
    try:
        return ssl.TLSVersion[given.value.replace(".", "_")]
    except KeyError:
        raise given.refusal("must be a version such as TLSv1.2 or TLSv1.3.") from None
