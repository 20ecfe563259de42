"""The names of connection parameters: all of libpq 18's, and those that other drivers use.

A name that is in none of these tables is taken for a setting of the server, such as `search_path`.
"""

from typing import NamedTuple

YES, NO = ("1", "true", "on", "yes"), ("0", "false", "off", "no")

# Each parameter that has a variable. PGAPPNAME, PGCLIENTENCODING, PGDATESTYLE, PGGEQO and PGTZ are
# left out: how our statements are named, spelled and planned is for us to say.
VARIABLES = {
    "host": "PGHOST",
    "hostaddr": "PGHOSTADDR",
    "port": "PGPORT",
    "dbname": "PGDATABASE",
    "user": "PGUSER",
    "password": "PGPASSWORD",
    "passfile": "PGPASSFILE",
    "options": "PGOPTIONS",
    "connect_timeout": "PGCONNECT_TIMEOUT",
    "target_session_attrs": "PGTARGETSESSIONATTRS",
    "load_balance_hosts": "PGLOADBALANCEHOSTS",
    "sslmode": "PGSSLMODE",
    "requiressl": "PGREQUIRESSL",
    "sslnegotiation": "PGSSLNEGOTIATION",
    "sslrootcert": "PGSSLROOTCERT",
    "sslcert": "PGSSLCERT",
    "sslkey": "PGSSLKEY",
    "sslcertmode": "PGSSLCERTMODE",
    "sslcrl": "PGSSLCRL",
    "sslcrldir": "PGSSLCRLDIR",
    "sslsni": "PGSSLSNI",
    "ssl_min_protocol_version": "PGSSLMINPROTOCOLVERSION",
    "ssl_max_protocol_version": "PGSSLMAXPROTOCOLVERSION",
    "channel_binding": "PGCHANNELBINDING",
    "require_auth": "PGREQUIREAUTH",
    "requirepeer": "PGREQUIREPEER",
    "gssencmode": "PGGSSENCMODE",
    "gssdelegation": "PGGSSDELEGATION",
    "krbsrvname": "PGKRBSRVNAME",
    "gsslib": "PGGSSLIB",
    "min_protocol_version": "PGMINPROTOCOLVERSION",
}
LOGIN = ("port", "dbname", "user", "password", "passfile")

# What JDBC, SQLAlchemy, Rails and others call libpq's parameters, in lower case.
OTHER_SPELLINGS = {
    "database": "dbname",
    "username": "user",
    "currentschema": "search_path",
    "schema_search_path": "search_path",
    "applicationname": "application_name",
    "connecttimeout": "connect_timeout",
    "logintimeout": "connect_timeout",
    "timeout": "connect_timeout",
    "tcpkeepalive": "keepalives",
    "channelbinding": "channel_binding",
    "targetservertype": "target_session_attrs",
    "charset": "client_encoding",
    "encoding": "client_encoding",
}

# We act on these too, but they have no variable.
_ONLY_IN_URL = (
    "service",
    "schema",
    "keepalives",
    "keepalives_idle",
    "keepalives_interval",
    "keepalives_count",
    "ssl",
    "sslaccept",
    "sslpassword",
)

# These ask for nothing that we do not already do.
_NEEDLESS = (
    "fallback_application_name",
    "max_protocol_version",  # we speak the oldest
    "sslcompression",  # no server of version 14 or later compresses
    "ssl_renegotiation_limit",
    "uselibpqcompat",
    "pgbouncer",  # we find out for ourselves
    "supa",
    "serverversion",
)


class Limited(NamedTuple):
    """A parameter that asks for something that we cannot do, unless it has one of some values."""

    allowed: tuple[str, ...]
    why: str


_VERIFY_INSTEAD = (
    "To be sure of the server, use sslmode=verify-full instead, with sslrootcert=system or "
    "the file of its authority."
)
_ONLY_PASSWORDS = Limited((), "Piippu signs in with a password or a client certificate.")
_OWN_POOL = Limited((), "It tunes another driver's pool. Piippu has pools of its own.")

LIMITED = {
    "channel_binding": Limited(
        ("disable", "prefer"), f"Piippu's driver has no channel binding. {_VERIFY_INSTEAD}"
    ),
    "require_auth": Limited((), f"Piippu's driver cannot insist on a method. {_VERIFY_INSTEAD}"),
    "requirepeer": Limited((), "Piippu's driver cannot check who owns a socket."),
    "gssencmode": Limited(("disable", "prefer"), "Piippu encrypts only with TLS. See sslmode."),
    "gssdelegation": Limited(NO, "Piippu's driver does not pass credentials on."),
    "sslcertmode": Limited(("allow",), "A client certificate is sent if the server asks for it."),
    "sslsni": Limited(YES, "Piippu always tells the server which name it is calling."),
    "sslkeylogfile": Limited((), "It would write the connection's keys to a file."),
    "sslidentity": Limited((), "Give the certificate and its key in sslcert and sslkey, as PEM."),
    "min_protocol_version": Limited(("3.0",), "Piippu's driver speaks version 3.0."),
    "replication": Limited(NO, "Piippu needs an ordinary connection."),
    "scram_client_key": _ONLY_PASSWORDS,
    "scram_server_key": _ONLY_PASSWORDS,
    "oauth_issuer": _ONLY_PASSWORDS,
    "oauth_client_id": _ONLY_PASSWORDS,
    "oauth_client_secret": _ONLY_PASSWORDS,
    "oauth_scope": _ONLY_PASSWORDS,
    "connection_limit": _OWN_POOL,
    "pool": _OWN_POOL,
    "pool_size": _OWN_POOL,
    "pool_timeout": _OWN_POOL,
    "pool_max_conns": _OWN_POOL,
    "socket_timeout": _OWN_POOL,
    "statement_cache_size": _OWN_POOL,
    "prepared_statement_cache_size": _OWN_POOL,
}

KNOWN = frozenset({*VARIABLES, *_ONLY_IN_URL, *_NEEDLESS, *LIMITED})
