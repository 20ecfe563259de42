"""What comes from the environment: where the database is, how we are reached, and secrets."""

import base64
import hmac
import ipaddress
import re
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import urlsplit

from msgspec import Struct

from engine.errors import Phrase, Refusal, listed, phrase

MAX_SECRET_LENGTH, SHORTEST_SAFE_TOKEN, SHORTEST_KEY = 1024, 16, 32
TOKEN_PATTERN = r"[A-Za-z0-9._~=+-]+"

TOKENS_IN_USE: set[str] = set()  # every callback token that has been read, for the log to leave out


class StoredSecrets(Struct):
    """What this process makes of the database's secrets, by the gateway's name and the secret's."""

    values: dict[tuple[str, str], str] = {}
    locked: set[tuple[str, str]] = set()  # the newest of these is under a key that we lack
    locked_tokens: dict[str, list[bytes]] = {}  # the digests of tokens that we cannot read


class LockedSecret(Refusal):
    """It is stored, but this node does not have its key."""


def tokens_in(entries: str) -> tuple[str, ...]:
    tokens = tuple(filter(None, map(str.strip, entries.split(","))))
    TOKENS_IN_USE.update(tokens)
    return tokens


def token_digest(gateway: str, token: bytes) -> bytes:
    return hmac.digest(token, gateway.encode(), "sha256")


def secret_variable(name: str, secret: str, section: str = "GATEWAY") -> str:
    return f"PIIPPU_{section}_{name.upper().replace('-', '_')}_{secret}"


def missing_secrets(variables: list[str]) -> Refusal:
    return Refusal(
        phrase(
            "A secret is missing: set {variables} (or …_FILE), or enter it in the gateway's form.",
            variables=listed(variables),
        )
    )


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


def is_socket_address(url: str, *schemes: str) -> bool:
    """Like `smpp://host:port`, and nothing more."""
    found = re.fullmatch(r"(\w+)://(?:[\w.-]+|\[[0-9A-Fa-f:.]+\]):(\d{1,5})/?", url, re.ASCII)
    return bool(found and found[1] in schemes and is_web_address(f"http{url[len(found[1]) :]}"))


def is_loopback(url: str) -> bool:
    try:
        host = urlsplit(url).hostname or ""
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _proxy_url(written: str) -> str:
    """Checks PIIPPU_PROXY. It may hold a password, so the refusal does not quote it."""
    if not (written := written.strip()):
        return ""
    found = re.fullmatch(
        r"(?:(?P<scheme>https?)://)?(?P<login>[^/?#\s]*@)?(?P<host>[\w.:\[\]-]+)/?",
        written,
        re.ASCII | re.IGNORECASE,
    )
    if not (found and written.isprintable() and is_web_address(f"http://{found['host']}")):
        raise Refusal(
            "PIIPPU_PROXY must be an http or https proxy, like http://user:password@host:3128. "
            "SOCKS is not supported. In a password, write / ? and # as %2F %3F and %23."
        )
    return f"{(found['scheme'] or 'http').lower()}://{found['login'] or ''}{found['host']}"


def _no_proxy(written: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Sorts the entries of PIIPPU_NO_PROXY into hosts and networks."""
    hosts, networks = [], []
    for entry in written.replace(",", " ").split():
        try:
            networks.append(str(ipaddress.ip_network(entry, strict=False)))
        except ValueError:
            if not re.fullmatch(r"\*|(?:(?:\*\.)?[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::\d+)?", entry):
                raise Refusal(
                    "PIIPPU_NO_PROXY must list hosts, domains or networks with commas between, "
                    "like localhost,example.com,10.0.0.0/8."
                ) from None
            hosts.append(entry.removeprefix("*."))
    return tuple(hosts), tuple(networks)


class Settings:
    def __init__(self, environ: Mapping[str, str]) -> None:
        self._environ = environ
        self._tokens: dict[str, tuple[str, ...]] = {}
        self._stored = StoredSecrets()
        listed_keys = self.secret("PIIPPU_SECRET_KEY").split(",")
        self.secret_keys = tuple(filter(None, map(str.strip, listed_keys)))
        if any(len(key) < SHORTEST_KEY for key in self.secret_keys):
            raise Refusal(
                f"PIIPPU_SECRET_KEY must have at least {SHORTEST_KEY} random characters. "
                "`openssl rand -hex 32` makes one."
            )
        self.database_url = self.secret("PIIPPU_DATABASE_URL")
        self.public_url = environ.get("PIIPPU_PUBLIC_URL", "").rstrip("/")
        # `piippu serve` puts its own address in both, if it was given no public one.
        self.is_public_url_assumed = environ.get("PIIPPU_ASSUMED_URL") == self.public_url
        if self.public_url and not is_web_address(self.public_url):
            raise Refusal(
                "PIIPPU_PUBLIC_URL must be an http or https address with no query, "
                f"such as https://sms.example.com, not {self.public_url!r}."
            )
        try:
            entries = environ.get("PIIPPU_TRUSTED_PROXIES", "").replace(" ", "").split(",")
            self.trusted_proxies = tuple(
                str(ipaddress.ip_network(each)) for each in entries if each
            )
        except ValueError as error:
            raise Refusal(f"PIIPPU_TRUSTED_PROXIES: {error}.") from None
        self.proxy = _proxy_url(self.secret("PIIPPU_PROXY"))
        self.no_proxy_hosts, self.no_proxy_networks = _no_proxy(environ.get("PIIPPU_NO_PROXY", ""))

    @property
    def usual_proxy_variables(self) -> list[str]:
        """Those that are set. They are often set for other programs, so we do not follow them."""
        usual = ("http_proxy", "https_proxy", "all_proxy")
        return sorted(
            name for name in self._environ if name.lower() in usual and self._environ[name]
        )

    @property
    def data_dir(self) -> Path:
        shared = self._environ.get("XDG_DATA_HOME") or "~/.local/share"
        chosen = self._environ.get("PIIPPU_DATA_DIR") or f"{shared}/piippu"
        return Path(chosen).expanduser().resolve()

    @property
    def key_file(self) -> Path:
        return self.data_dir / "secret.key"

    @property
    def stored(self) -> StoredSecrets:
        return self._stored

    @stored.setter
    def stored(self, secrets: StoredSecrets) -> None:
        self._stored, self._tokens = secrets, {}

    @property
    def spool_dir(self) -> Path:
        chosen = self._environ.get("PIIPPU_SPOOL_DIR")
        return Path(chosen).expanduser().resolve() if chosen else self.data_dir / "spool"

    def check_outbound(self, url: str) -> None:
        """Whoever can edit the catalogue must not be able to aim our requests at will."""
        if not is_web_address(url.partition("?")[0]) or not re.fullmatch(r"[!-~]+", url):
            raise Refusal(phrase("It must be an http or https address, with no password in it."))
        address = urlsplit(url)
        host = f"[{address.hostname}]" if ":" in (address.hostname or "") else address.hostname
        port = address.port or {"http": 80, "https": 443}[address.scheme]
        entries = self._environ.get("PIIPPU_OUTBOUND_HOSTS", "").lower().replace(" ", "").split(",")
        if not {address.hostname, host, f"{host}:{port}"} & set(entries):
            raise Refusal(phrase("{host} is not listed in PIIPPU_OUTBOUND_HOSTS.", host=host))

    def signing_keys(self, webhook: str | None) -> list[bytes]:
        """Those that the environment gives for a webhook or, with None, for content servers."""
        name = secret_variable(webhook, "SECRET", "WEBHOOK") if webhook else "PIIPPU_CONTENT_SECRET"
        entries = [each.strip().removeprefix("whsec_") for each in self.secret(name).split(",")]
        try:
            return [base64.b64decode(each, validate=True) for each in entries if each]
        except ValueError:
            raise Refusal(phrase("{name} must be whsec_ and then base64.", name=name)) from None

    def gateway_secret(self, gateway: str, secret: str) -> str:
        """The environment wins over what is stored."""
        given = self.secret(secret_variable(gateway, secret))
        return given or self._stored.values.get((gateway, secret), "")

    def is_locked(self, gateway: str, secret: str) -> bool:
        is_given = self.secret(secret_variable(gateway, secret))
        return (gateway, secret) in self._stored.locked and not is_given

    def why_locked(self, gateways: str) -> Phrase:
        return phrase(
            "This node's key is missing or wrong, so it cannot read the stored secrets of "
            "{gateways}. Nothing is lost. Copy secret.key from the node that stored them to "
            "{file}, or set PIIPPU_SECRET_KEY to what is in it. If the key is gone, enter the "
            "secrets again.",
            gateways=gateways,
            file=str(self.key_file),
        )

    def is_locked_token(self, gateway: str, given: bytes) -> bool:
        """Whether it is a stored token that we cannot read, but know by its digest."""
        digests = self._stored.locked_tokens.get(gateway, ())
        is_in_force = not self.secret(secret_variable(gateway, "TOKEN"))
        return is_in_force and token_digest(gateway, given) in digests

    def tokens(self, gateway: str) -> tuple[str, ...]:
        """Those of its callback URLs. All are accepted, and the first is handed out."""
        if gateway not in self._tokens:
            name = secret_variable(gateway, "TOKEN")
            tokens = tokens_in(self.gateway_secret(gateway, "TOKEN"))
            if not tokens and self.is_locked(gateway, "TOKEN"):
                raise LockedSecret(self.why_locked(gateway))
            if not tokens:
                raise missing_secrets([name])
            if not all(re.fullmatch(TOKEN_PATTERN, token) for token in tokens):
                raise Refusal(
                    phrase(
                        "{name} is part of a URL, so it may hold only letters, digits and ._~=+-",
                        name=name,
                    )
                )
            self._tokens[gateway] = tokens
        return self._tokens[gateway]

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
