"""What comes from the environment: where the database is, how we are reached, and secrets."""

import base64
import ipaddress
import re
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import urlsplit

from engine.errors import Refusal

MAX_SECRET_LENGTH, SHORTEST_SAFE_TOKEN = 1024, 16

TOKENS_IN_USE: set[str] = set()  # every callback token that has been read, for the log to leave out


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
            listed = environ.get("PIIPPU_TRUSTED_PROXIES", "").replace(" ", "").split(",")
            self.trusted_proxies = tuple(str(ipaddress.ip_network(each)) for each in listed if each)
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
    def spool_dir(self) -> Path:
        chosen = self._environ.get("PIIPPU_SPOOL_DIR")
        return Path(chosen).expanduser().resolve() if chosen else self.data_dir / "spool"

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

    def gateway_secret(self, gateway: str, secret: str) -> str:
        return self.secret(secret_variable(gateway, secret))

    def tokens(self, gateway: str) -> tuple[str, ...]:
        """Those of its callback URLs. All are accepted, and the first is handed out."""
        if gateway not in self._tokens:
            name = secret_variable(gateway, "TOKEN")
            tokens = tuple(filter(None, map(str.strip, self.secret(name).split(","))))
            if not tokens:
                raise Refusal(f"A secret is missing: set {name} (or …_FILE).")
            if not all(re.fullmatch(r"[A-Za-z0-9._~=+-]+", token) for token in tokens):
                raise Refusal(
                    f"{name} is part of a URL, so it may hold only letters, digits and ._~=+-"
                )
            self._tokens[gateway] = tokens
            TOKENS_IN_USE.update(tokens)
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
