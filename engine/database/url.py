"""Reading what is asked of a connection: from the URL, a service file and the PG* variables.

The three are looked at in that order, as libpq does, and the first to give a parameter wins. What
each parameter then does is in `target.py`.

A URL holds a password, and one that is badly escaped spills into the host, the port or the query.
So no error here quotes any part of it.
"""

import configparser
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, unquote_plus

from engine.database import disk
from engine.database.parameters import KNOWN, LOGIN, OTHER_SPELLINGS, VARIABLES
from engine.errors import Refusal

URL_VARIABLE = "PIIPPU_DATABASE_URL"
HOW_TO_ESCAPE = "In a password, write / ? # and & as %2F %3F %23 and %26."

# Other drivers add to the scheme, as in jdbc:postgresql: and postgresql+asyncpg:.
_URL = re.compile(
    r"(?:jdbc:)?(?:postgres|postgresql|postgis|pgsql)(?:\+\w+)?:"
    r"(?://(?:(?P<login>[^/?#]*)@)?(?P<hosts>[^/?#]*))?"
    r"(?P<rest>/?(?P<dbname>[^?#]*)(?:\?(?P<query>[^#]*))?(?:#.*)?)",
    re.IGNORECASE,
)
_HOST = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>[^:\[\]]*))(?::(?P<port>[0-9]*))?")


@dataclass(frozen=True)
class Given:
    """One parameter's value, and how to name it to the user."""

    value: str = field(repr=False)
    label: str  # such as "sslmode in PIIPPU_DATABASE_URL", or "PGSSLMODE"

    @property
    def is_in_url(self) -> bool:
        return self.label.endswith(URL_VARIABLE)

    def refusal(self, why: str) -> Refusal:
        return Refusal(f"{self.label} {why}")


@dataclass(frozen=True)
class ListedHost:
    name: str  # empty for the default
    port: str  # likewise


@dataclass
class Asked:
    hosts: list[ListedHost] = field(default_factory=list)
    parameters: dict[str, Given] = field(default_factory=dict)  # by libpq's names, in lower case
    unused: list[str] = field(default_factory=list)  # a sentence on each that has no effect
    may_be_misread: bool = False  # an @ is out of place, so a host may be part of the password

    def value(self, name: str, default: str = "") -> str:
        return self.parameters[name].value if name in self.parameters else default

    def choice(self, name: str, choices: tuple[str, ...]) -> str:
        """Gives its value, which must be one of the choices. The first is the default."""
        if (value := self.value(name, choices[0]).lower()) not in choices:
            raise self.parameters[name].refusal(f"must be one of: {', '.join(choices)}.")
        return value

    def number(self, name: str, default: int, most: int = 86_400) -> int:
        value = self.value(name, str(default)).strip()
        if not re.fullmatch(r"[0-9]{1,10}", value) or int(value) > most:
            raise self.parameters[name].refusal(f"must be a whole number from 0 to {most}.")
        return int(value)

    def fill(self, name: str, given: Given) -> None:
        """Takes a parameter, unless an earlier source has given it."""
        if not given.value:
            return
        if name != "host":
            self.parameters.setdefault(name, given)
        elif not self.hosts:
            self.hosts = [_host_in_parameter(each) for each in given.value.split(",")]


def read(url: str, environ: Mapping[str, str]) -> Asked:
    """Gathers the parameters from all three sources."""
    asked = _read_url(url)
    variables = VARIABLES
    if len(asked.hosts) == 1 and disk.folder_behind(asked.hosts[0].name):
        # The embedded server. The shell's variables were meant for some other database.
        variables = {name: VARIABLES[name] for name in LOGIN}
    elif "service" not in asked.parameters:
        asked.fill("service", Given(environ.get("PGSERVICE", ""), "PGSERVICE"))
    if "service" in asked.parameters:
        _fill_from_service(asked, environ)
    for name, variable in variables.items():
        asked.fill(name, Given(environ.get(variable, ""), variable))
    return asked


def _read_url(url: str) -> Asked:
    parts = _URL.fullmatch(re.sub(r"[\t\r\n]", "", url).strip())
    if parts is None or "\0" in unquote(url) or not _is_unicode(url):
        raise malformed()
    asked = Asked(may_be_misread="@" in parts["rest"])
    user, _, password = (parts["login"] or "").partition(":")
    for name, value in (("user", user), ("password", password), ("dbname", parts["dbname"])):
        asked.fill(name, _in_url(name, unquote(value)))
    hosts = [_host_and_port(each) for each in (parts["hosts"] or "").split(",")]
    if any(host.name for host in hosts):
        asked.hosts = [ListedHost(unquote(host.name), host.port) for host in hosts]
    else:
        asked.fill("port", _in_url("port", hosts[0].port))

    # Unlike libpq, version 1 let the part before the ? win, and a URL must keep its meaning.
    has_ports = bool(asked.hosts) and all(host.port for host in asked.hosts)
    earlier = {"host": bool(asked.hosts), "port": has_ports}
    for name, given in _read_query(parts["query"] or "").items():
        if earlier.get(name) or asked.value(name, given.value) != given.value:
            asked.unused.append(f"{given.label} is not used: the part before the ? gives one.")
        asked.fill(name, given)
    return asked


def _read_query(query: str) -> dict[str, Given]:
    """Reads the part after the ?. Of a parameter that is repeated, the last counts."""
    found: dict[str, Given] = {}
    for pair in filter(None, query.split("&")):
        written, equals, value = map(unquote_plus, pair.partition("="))
        name = OTHER_SPELLINGS.get(written.lower(), written.lower())
        if not equals and name in KNOWN:
            raise _in_url(written, "").refusal(f"has no value. Write {written}=VALUE.")
        if not equals or not re.fullmatch(r"[\w.$-]+", name):
            raise malformed()
        if name == "host" and name in found and re.search(r":[0-9]+$", value):
            value = f"{found[name].value},{value}"  # how SQLAlchemy lists several
        if value:
            found[name] = _in_url(written, value)
    return found


def _host_in_parameter(text: str) -> ListedHost:
    is_bare_ipv6 = text.count(":") > 1 and not text.startswith("[")
    return ListedHost(text, "") if text.startswith("/") or is_bare_ipv6 else _host_and_port(text)


def _host_and_port(text: str) -> ListedHost:
    if not (found := _HOST.fullmatch(text.strip())):
        raise malformed("has a host or a port that cannot be read")
    return ListedHost(found["ipv6"] or found["name"], found["port"] or "")


def _fill_from_service(asked: Asked, environ: Mapping[str, str]) -> None:
    service = asked.parameters["service"]
    for path in _service_files(environ):
        services = configparser.ConfigParser(interpolation=None, strict=False)
        try:
            services.read(path, encoding="utf-8")
        except (configparser.Error, UnicodeError):  # its message would quote a line
            raise service.refusal(f"needs {path}, which is not a service file.") from None
        if services.has_section(service.value):
            for name, value in services.items(service.value):
                asked.fill(OTHER_SPELLINGS.get(name, name), Given(value, f"{name} in {path}"))
            return
    missing = service.refusal("names a service that no service file has. See PGSERVICEFILE.")
    if not asked.hosts:
        raise missing
    asked.unused.append(str(missing))  # version 1 got by without it


def _service_files(environ: Mapping[str, str]) -> Iterator[Path]:
    yield Path(environ.get("PGSERVICEFILE") or in_home(".pg_service.conf"))
    if folder := environ.get("PGSYSCONFDIR"):
        yield Path(folder) / "pg_service.conf"


def in_home(name: str) -> str:
    """Gives the path of one of libpq's files. It does not fail for a user who has no home."""
    return os.path.expanduser(f"~/{name}")  # noqa: PTH111


def _in_url(name: str, value: str) -> Given:
    return Given(value, f"{name} in {URL_VARIABLE}")


def _is_unicode(text: str) -> bool:
    """Python keeps a variable's stray bytes as surrogates, which cannot be sent."""
    return re.search(r"[\ud800-\udfff]", text) is None


def malformed(fault: str = "is not a PostgreSQL URL") -> Refusal:
    return Refusal(
        f"{URL_VARIABLE} {fault}. It should look like "
        f"postgresql://user:password@host:5432/database?name=value. {HOW_TO_ESCAPE}"
    )
