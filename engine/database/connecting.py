"""Opening one connection to one host, and saying plainly why that failed."""

import asyncio
import os
import re
import socket
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import asyncpg

from engine.database import poolers, server_settings
from engine.database.sql import Sql
from engine.database.target import Host, Role, Target
from engine.errors import Refusal


class HostFailed(Exception):
    """Its message says why, and has no password in it."""


@dataclass(frozen=True)
class Opened:
    sql: Sql
    host: Host
    role: Role


async def open_to(
    host: Host, target: Target, settings: Mapping[str, str], driver_options: Mapping[str, Any]
) -> Opened:
    """Connects, checks for a pooler and gives the settings, all within the host's own time.

    Raises HostFailed, or Refusal where trying again is of no use.
    """
    connect = partial(_connect, host, target, driver_options)
    try:
        async with asyncio.timeout(target.connect_seconds):
            sql = await connect("piippu")
            try:
                _set_tcp_options(sql, host, target)
                # Under our usual name, a backup would take the second one for a running node.
                await poolers.check_own_session(sql, partial(connect, "piippu pooler check"))
                role = await server_settings.apply(sql, target.settings, settings)
            except BaseException:
                sql.terminate()
                raise
    except asyncpg.SyntaxOrAccessError as error:
        raise Refusal(f"The database refused the connection: {_cause(error, target)}.") from None
    except (
        OSError,
        ValueError,
        asyncpg.PostgresError,
        asyncpg.InterfaceError,
        asyncpg.InternalClientError,
    ) as error:
        raise HostFailed(_cause(error, target)) from None
    return Opened(sql, host, role)


async def _connect(host: Host, target: Target, driver_options: Mapping[str, Any], name: str) -> Sql:
    arguments = {**target.login, **target.encryption.arguments(is_socket=host.is_socket)}
    arguments |= {"timeout": None, "target_session_attrs": "any", **driver_options}
    start_up = {"application_name": name, **target.start_up}
    sql: Sql = await asyncpg.connect(
        host=host.name, port=host.port, server_settings=start_up, **arguments
    )
    return sql


def _set_tcp_options(sql: Sql, host: Host, target: Target) -> None:
    if not host.is_socket:
        # The driver has neither these options nor a public way to its socket.
        link = sql._transport.get_extra_info("socket")  # type: ignore[attr-defined]
        for each in target.tcp_options if link else ():  # there is none once it has closed
            link.setsockopt(each.level, each.option, each.value)


def _cause(error: Exception, target: Target) -> str:
    mode = f"sslmode={target.encryption.mode}"
    match error:
        case TimeoutError():
            return f"it did not answer in {target.connect_seconds} s"
        case ssl.SSLCertVerificationError():
            return f"its certificate does not pass {mode} and sslrootcert ({error.verify_message})"
        case ssl.SSLError():
            return f"TLS could not be agreed on ({error.reason}); see the ssl… parameters"
        case ConnectionError() if "rejected SSL upgrade" in str(error):
            if target.encryption.is_required:
                return f"it does not offer TLS, which {mode} asks for"
            return "it does not answer like PostgreSQL"
        case ConnectionResetError() if target.encryption.is_direct:
            return "it closed the connection; sslnegotiation=direct needs PostgreSQL 17 or newer"
        case socket.gaierror() | UnicodeError():
            return "the host's name cannot be looked up"
        case OSError(errno=int(number)):
            return os.strerror(number)
        case _ if target.may_be_misread and not isinstance(error, asyncpg.InvalidPasswordError):
            return type(error).__name__
    # A parameter with the wrong mark before it ends up in a name, which the server quotes.
    said = str(error.args[0] if error.args else type(error).__name__)
    return re.sub(r"(?i)(password=).*", r"\1***", said)
