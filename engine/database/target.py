"""What a database URL comes to: the hosts, how to sign in, and the server's settings.

Each parameter either works or is refused by name. None is dropped if that would leave the
connection weaker than was asked for.
"""

import ipaddress
import os
import re
import socket
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path

from engine.database import disk, encryption
from engine.database.encryption import Encryption
from engine.database.parameters import KNOWN, LIMITED, NO, YES
from engine.database.url import (
    HOW_TO_ESCAPE,
    URL_VARIABLE,
    Asked,
    Given,
    ListedHost,
    malformed,
    read,
)
from engine.errors import Refusal, nearest

_CONNECT_SECONDS, _LONGEST_CONNECT_SECONDS = 5, 120
_USUAL_HOSTS = ("/run/postgresql", "/var/run/postgresql", "/tmp", "/private/tmp", "localhost")

# The server takes these only while a connection starts.
_ONLY_AT_START = {
    "ignore_system_indexes",
    "local_preload_libraries",
    "log_connections",
    "log_disconnections",
    "post_auth_delay",
    "session_preload_libraries",
}

# In `options`: -c name=value, -cname=value or --name=value, or else any other word.
_OPTION = re.compile(r"(?:-c\s*|--)(?P<name>[\w.$-]+)=(?P<value>(?:\\.|\S)*)|(?:\\.|\S)+")


class Role(Enum):
    """What a server turned out to be. The values finish the sentence "It is …"."""

    PRIMARY = "a primary"
    READ_ONLY = "read-only, by default_transaction_read_only"
    STANDBY = "a read-only standby"


@dataclass(frozen=True)
class Wish:
    """What `target_session_attrs` asks for."""

    best: tuple[Role, ...]
    failing_that: tuple[Role, ...] = ()

    @property
    def is_for_reading(self) -> bool:
        return Role.PRIMARY not in self.best


_WISHES = {
    "any": Wish((Role.PRIMARY,), (Role.READ_ONLY, Role.STANDBY)),
    "read-write": Wish((Role.PRIMARY,)),
    "primary": Wish((Role.PRIMARY,), (Role.READ_ONLY,)),
    "read-only": Wish((Role.READ_ONLY, Role.STANDBY)),
    "standby": Wish((Role.STANDBY,)),
    "prefer-standby": Wish((Role.STANDBY,), (Role.PRIMARY, Role.READ_ONLY)),
}


@dataclass(frozen=True)
class Host:
    name: str  # or an address, or the folder of a socket
    port: int

    @property
    def is_socket(self) -> bool:
        return self.name.startswith("/")

    def __str__(self) -> str:
        return f"[{self.name}]:{self.port}" if ":" in self.name else f"{self.name}:{self.port}"


@dataclass(frozen=True)
class SocketOption:
    level: int
    option: int
    value: int


@dataclass(frozen=True)
class Target:
    hosts: tuple[Host, ...]
    wish: Wish
    is_shuffled: bool
    connect_seconds: int  # for each host
    login: Mapping[str, str | None] = field(repr=False)  # as arguments of `asyncpg.connect`
    encryption: Encryption
    tcp_options: tuple[SocketOption, ...]
    settings: Mapping[str, Given]  # of the server, to be set once we are connected
    start_up: Mapping[str, str] = field(repr=False)  # what can only be said while connecting
    unused: tuple[str, ...]  # a sentence on each parameter that has no effect
    may_be_misread: bool

    @property
    def data_folder(self) -> Path | None:
        """Where the data is, if this is the embedded server."""
        return disk.folder_behind(self.hosts[0].name)


def target_of(url: str, environ: Mapping[str, str] = os.environ) -> Target:
    """Reads the URL and the PG* variables. Raises Refusal, naming the parameter at fault."""
    asked = read(url, environ)
    _refuse_impossible(asked)
    secured = encryption.asked_for(asked)
    settings, start_up = _server_settings(asked)
    return Target(
        hosts=_hosts(asked, secured),
        wish=_WISHES[asked.choice("target_session_attrs", tuple(_WISHES))],
        is_shuffled=asked.choice("load_balance_hosts", ("disable", "random")) == "random",
        connect_seconds=_connect_seconds(asked),
        login=_login(asked),
        encryption=secured,
        tcp_options=tuple(_tcp_options(asked)),
        settings=settings,
        start_up=start_up,
        unused=tuple(asked.unused),
        may_be_misread=asked.may_be_misread,
    )


def _refuse_impossible(asked: Asked) -> None:
    for name, given in asked.parameters.items():
        if (limited := LIMITED.get(name)) and given.value.lower() not in limited.allowed:
            others = f", or set it to {limited.allowed[-1]}" if limited.allowed else ""
            raise given.refusal(f"cannot be honoured. {limited.why} Remove it{others}.")
        # The server would refuse it too, but only after the password had gone unprotected.
        if name not in KNOWN and "." not in name and re.search("ssl|tls", name):
            raise malformed() if asked.may_be_misread else unknown_parameter(name, given)


def unknown_parameter(name: str, given: Given) -> Refusal:
    meant = nearest(name, KNOWN)
    return given.refusal(
        "is neither a connection parameter nor a setting of the server. "
        f"Remove it{f', or correct it: the nearest is {meant}' if meant else ''}."
    )


def _hosts(asked: Asked, secured: Encryption) -> tuple[Host, ...]:
    listed = _with_addresses(asked, secured) if "hostaddr" in asked.parameters else asked.hosts
    listed = listed or [ListedHost(name, "") for name in _USUAL_HOSTS]
    ports = asked.value("port").split(",")
    if len(ports) == 1:
        ports *= len(listed)
    if len(ports) != len(listed):
        raise asked.parameters["port"].refusal("must have one port, or one for each host.")
    hosts = []
    for host, usual_port in zip(listed, ports, strict=True):
        port = (host.port or usual_port).strip() or "5432"
        if not re.fullmatch(r"[0-9]{1,5}", port) or not 0 < int(port) < 65536:
            raise Refusal(
                f"A port in {URL_VARIABLE} or PGPORT is not a number from 1 to 65535. "
                f"{HOW_TO_ESCAPE}"
            )
        if host.name.startswith("@"):
            raise Refusal(f"A host in {URL_VARIABLE} or PGHOST is an abstract socket. Use a path.")
        hosts.append(Host(host.name or "localhost", int(port)))
    return tuple(hosts)


def _with_addresses(asked: Asked, secured: Encryption) -> list[ListedHost]:
    """Puts each address of `hostaddr` in the place of its host's name."""
    given = asked.parameters["hostaddr"]
    try:
        addresses = [str(ipaddress.ip_address(each.strip())) for each in given.value.split(",")]
    except ValueError:
        raise given.refusal("must be IP addresses, with commas between.") from None
    if asked.hosts and secured.mode == "verify-full":
        raise given.refusal("cannot be used with sslmode=verify-full. Give only the host.")
    if asked.hosts and len(asked.hosts) != len(addresses):
        raise given.refusal("must have one address for each host.")
    ports = [host.port for host in asked.hosts] or [""] * len(addresses)
    return [ListedHost(address, port) for address, port in zip(addresses, ports, strict=True)]


def _connect_seconds(asked: Asked) -> int:
    """To libpq 0 means for ever, but all of our waits have a bound."""
    seconds = asked.number("connect_timeout", _CONNECT_SECONDS)
    return min(seconds or _LONGEST_CONNECT_SECONDS, _LONGEST_CONNECT_SECONDS)


def _login(asked: Asked) -> dict[str, str | None]:
    """For what is None, the driver has libpq's defaults, the password file among them."""
    return {
        "user": asked.value("user") or None,
        "password": asked.value("password") or None,
        "database": asked.value("dbname") or None,
        "passfile": asked.value("passfile") or None,
        "krbsrvname": asked.value("krbsrvname") or None,
        "gsslib": asked.choice("gsslib", ("gssapi", "sspi")),
    }


def _tcp_options(asked: Asked) -> Iterator[SocketOption]:
    """By default, a host that has vanished is noticed in a minute, even in the longest query."""
    wanted = {}
    # It is a setting of the server too, where it may have a unit. The server checks the value.
    if re.fullmatch(r"[0-9]{1,9}", milliseconds := asked.value("tcp_user_timeout")):
        wanted["TCP_USER_TIMEOUT"] = int(milliseconds)
    if asked.choice("keepalives", (*YES, *NO)) in YES:
        yield SocketOption(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        wanted["TCP_KEEPIDLE"] = asked.number("keepalives_idle", 30, most=32767)
        wanted["TCP_KEEPINTVL"] = asked.number("keepalives_interval", 10, most=32767)
        wanted["TCP_KEEPCNT"] = asked.number("keepalives_count", 3, most=127)
    for name, value in wanted.items():
        if value and hasattr(socket, name):  # 0 leaves it to the system
            yield SocketOption(socket.IPPROTO_TCP, getattr(socket, name), value)


def _server_settings(asked: Asked) -> tuple[dict[str, Given], dict[str, str]]:
    """Sorts them into those that are set after connecting, and those that cannot be."""
    settings, other_options = _read_options(asked.parameters.get("options", Given("", "")))
    settings |= {name: given for name, given in asked.parameters.items() if name not in KNOWN}
    if schema := asked.parameters.get("schema"):
        if "search_path" in settings and settings["search_path"].is_in_url:
            raise schema.refusal("cannot be used together with search_path. Keep one of them.")
        settings["search_path"] = Given(
            '"{}"'.format(schema.value.replace('"', '""')), schema.label
        )
    for name in ("search_path", "role"):
        # A shell's variable must not swap our tables for an empty set, with no STOPs in it.
        if name in settings and settings[name].label.endswith("PGOPTIONS"):
            raise settings[name].refusal(
                f"would choose which tables Piippu uses. Unset it, or give it in {URL_VARIABLE}."
            )
    start_up = {name: settings.pop(name).value for name in _ONLY_AT_START & settings.keys()}
    if other_options:  # such as the name by which a provider's proxy finds the database
        start_up["options"] = " ".join(other_options)
    return settings, start_up


def _read_options(options: Given) -> tuple[dict[str, Given], list[str]]:
    """Splits `options` into the settings in it and its other words."""
    settings, others = {}, []
    for word in _OPTION.finditer(options.value):
        if word["name"]:
            name, value = word["name"].lower().replace("-", "_"), word["value"]
            settings[name] = Given(re.sub(r"\\(.)", r"\1", value), f"{name} in {options.label}")
        else:
            others.append(word[0])
    return settings, others
