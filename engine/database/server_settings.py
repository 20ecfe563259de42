"""Giving a new connection its settings, and reading them back.

They are set after connecting. Sent while connecting, they would be refused by PgBouncer, or dropped
without a word if it has been told to ignore them.
"""

from collections.abc import Mapping

import asyncpg

from engine.database.sql import Sql
from engine.database.target import Role, unknown_parameter
from engine.database.url import Given
from engine.errors import Refusal

# We bound our own waits, so the server's limits are lifted. The URL may set them again.
_LIMITS = (
    "statement_timeout",
    "lock_timeout",
    "idle_session_timeout",
    "idle_in_transaction_session_timeout",
)

# What could make the statements below fail. SET itself needs no snapshot, and takes no time.
_FIRST = "SET default_transaction_isolation = 'read committed'; SET statement_timeout = 0"

# Sets each, and gives its value as the server spells it. A server that waits for its standby to
# apply each commit is stricter than we ask for, and stays so.
_SET = """
    SELECT set_config(name, CASE
        WHEN (name, value) = ('synchronous_commit', 'on')
            AND current_setting('synchronous_commit') = 'remote_apply' THEN 'remote_apply'
        ELSE value END, false)
    FROM unnest($1::text[], $2::text[]) AS wanted (name, value)
"""

# Reads the settings in a later transaction, and with them what kind of server this is.
_READ_BACK = """
    SELECT ARRAY(SELECT current_setting(name) FROM unnest($1::text[]) AS name) AS values,
           pg_is_in_recovery() AS is_standby,
           current_setting('transaction_read_only') = 'on' AS is_read_only,
           current_setting('session_replication_role') = 'replica' AS skips_triggers
"""


def check_version(sql: Sql) -> None:
    if (major := sql.get_server_version().major) < 15:
        raise Refusal(f"Piippu needs PostgreSQL 15 or newer, and this is {major}.")


async def apply(sql: Sql, asked: Mapping[str, Given], ours: Mapping[str, str]) -> Role:
    """Sets what the URL `asked` for, and then `ours` over it. Says what kind of server it is."""
    check_version(sql)
    await sql.execute(_FIRST)
    wanted = dict.fromkeys(_LIMITS, "0")
    if sql.get_server_version().major >= 17:
        wanted["transaction_timeout"] = "0"
    wanted = {name: value for name, value in wanted.items() if name not in asked} | dict(ours)

    in_force = {}
    for name, given in asked.items():
        if name not in ours:
            in_force[name] = await _set_asked(sql, name, given)
        elif name == "synchronous_commit" and given.value.lower() == "remote_apply":
            wanted[name] = "remote_apply"
    rows = await sql.fetch(_SET, list(wanted), list(wanted.values()))
    in_force |= {name: row[0] for name, row in zip(wanted, rows, strict=True)}

    [found] = await sql.fetch(_READ_BACK, list(in_force))
    for (name, expected), value in zip(in_force.items(), found["values"], strict=True):
        if value != expected:
            raise Refusal(
                f"The database did not keep the setting {name}. If it is behind a pooler, that "
                "must be in session mode."
            )
    if found["skips_triggers"]:
        await _turn_triggers_on(sql)
    if found["is_standby"]:
        return Role.STANDBY
    return Role.READ_ONLY if found["is_read_only"] else Role.PRIMARY


async def _set_asked(sql: Sql, name: str, given: Given) -> str:
    """Sets one by itself, so that a refusal can name it."""
    try:
        return str(await sql.fetchval("SELECT set_config($1, $2, false)", name, given.value))
    except asyncpg.UndefinedObjectError:
        raise unknown_parameter(name, given) from None
    except (
        asyncpg.DataError,
        asyncpg.SyntaxOrAccessError,
        asyncpg.CantChangeRuntimeParamError,
        asyncpg.FeatureNotSupportedError,
        asyncpg.ActiveSQLTransactionError,
    ) as error:
        raise given.refusal(f"was refused by the server: {error.args[0]}.") from None


async def _turn_triggers_on(sql: Sql) -> None:
    """Only a superuser may, which is why it is not among the settings that we always give."""
    try:
        await sql.execute("SET session_replication_role = origin")
    except asyncpg.InsufficientPrivilegeError:
        raise Refusal(
            "The database has session_replication_role = replica, which turns off the triggers "
            "that guard the ledger. Have it set to origin."
        ) from None
