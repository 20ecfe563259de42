"""What comes from the environment: where the database is, how we are reached, and secrets."""

import base64
import ipaddress
import re
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import urlsplit

from msgspec import Struct

from engine.errors import Refusal

MAX_SECRET_LENGTH = 1024


class Secrets(Struct, frozen=True):
    password: str
    tokens: tuple[str, ...]  # all are accepted; the first is handed out

    def __repr__(self) -> str:
        return "Secrets(…)"


def secret_variable(name: str, secret: str, section: str = "GATEWAY") -> str:
    return f"PIIPPU_{section}_{name.upper().replace('-', '_')}_{secret}"


def is_web_address(url: str) -> bool:
    """An http or https address that a path can be added to."""
    try:
        parts = urlsplit(url)
        return (
            parts.scheme in ("http", "https")
            and bool(parts.hostname)
            and parts.port != 0
            and re.fullmatch(r"[!-~]+", url) is not None
            and not {"?", "#", "\\"} & set(url)
            and "@" not in parts.netloc
        )
    except ValueError:
        return False


def is_loopback(url: str) -> bool:
    try:
        host = urlsplit(url).hostname or ""
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Settings:
    def __init__(self, environ: Mapping[str, str]) -> None:
        self._environ = environ
        self._secrets: dict[str, Secrets] = {}
        self.database_url = self.secret("PIIPPU_DATABASE_URL")
        self.public_url = environ.get("PIIPPU_PUBLIC_URL", "").rstrip("/")
        if self.public_url and not is_web_address(self.public_url):
            raise Refusal(
                "PIIPPU_PUBLIC_URL must be an http or https address with no query, "
                f"such as https://sms.example.com, not {self.public_url!r}."
            )
        try:
            listed = environ.get("PIIPPU_TRUSTED_PROXIES", "").replace(" ", "").split(",")
            self.trusted_proxies = tuple(str(ipaddress.ip_network(each)) for each in listed if each)
        except ValueError as error:
            raise Refusal(f"PIIPPU_TRUSTED_PROXIES: {error}.") from None

    @property
    def data_dir(self) -> Path:
        shared = self._environ.get("XDG_DATA_HOME") or "~/.local/share"
        chosen = self._environ.get("PIIPPU_DATA_DIR") or f"{shared}/piippu"
        return Path(chosen).expanduser().resolve()

    def check_outbound(self, url: str) -> None:
        """Whoever can edit the catalogue must not be able to aim our requests at will."""
        if not is_web_address(url.partition("?")[0]) or not re.fullmatch(r"[!-~]+", url):
            raise Refusal("It must be an http or https address, with no password in it.")
        address = urlsplit(url)
        host = f"[{address.hostname}]" if ":" in (address.hostname or "") else address.hostname
        port = address.port or {"http": 80, "https": 443}[address.scheme]
        listed = self._environ.get("PIIPPU_OUTBOUND_HOSTS", "").lower().replace(" ", "").split(",")
        if not {address.hostname, host, f"{host}:{port}"} & set(listed):
            raise Refusal(f"{host} is not listed in PIIPPU_OUTBOUND_HOSTS.")

    def signing_keys(self, webhook: str | None) -> list[bytes]:
        """Those that the environment gives for a webhook or, with None, for content servers."""
        name = secret_variable(webhook, "SECRET", "WEBHOOK") if webhook else "PIIPPU_CONTENT_SECRET"
        listed = [each.strip().removeprefix("whsec_") for each in self.secret(name).split(",")]
        try:
            return [base64.b64decode(each, validate=True) for each in listed if each]
        except ValueError:
            raise Refusal(f"{name} must be whsec_ and then base64.") from None

    def secrets(self, gateway: str) -> Secrets:
        """Raises Refusal, naming every variable that is missing or wrong."""
        if gateway not in self._secrets:
            self._secrets[gateway] = self._read_secrets(gateway)
        return self._secrets[gateway]

    def _read_secrets(self, gateway: str) -> Secrets:
        names = secret_variable(gateway, "PASSWORD"), secret_variable(gateway, "TOKEN")
        password, listed = map(self.secret, names)
        tokens = tuple(token.strip() for token in listed.split(",") if token.strip())
        missing = [name for name, found in zip(names, (password, tokens), strict=True) if not found]
        if missing:
            raise Refusal(f"A secret is missing: set {' and '.join(missing)} (or …_FILE).")
        if not all(re.fullmatch(r"[A-Za-z0-9._~=+-]+", token) for token in tokens):
            raise Refusal(
                f"{names[1]} is part of a URL, so it may hold only letters, digits and ._~=+-"
            )
        return Secrets(password, tokens)

    def secret(self, variable: str) -> str:
        """The variable's value, or the contents of the file that `<variable>_FILE` names."""
        value, path = self._environ.get(variable, ""), self._environ.get(f"{variable}_FILE")
        if value and path:
            raise Refusal(f"Set {variable} or {variable}_FILE, not both.")
        if path:
            try:
                with Path(path).open(encoding="utf-8-sig") as file:
                    value = file.read(MAX_SECRET_LENGTH + 3).strip("\r\n")
            except (OSError, UnicodeError) as error:
                raise Refusal(f"{variable}_FILE cannot be read: {error}") from None
        if len(value) > MAX_SECRET_LENGTH:
            raise Refusal(f"{variable} is longer than {MAX_SECRET_LENGTH} characters.")
        return value
