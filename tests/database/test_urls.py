"""Each parameter of a database URL works, or is refused by name."""

import socket
import traceback

import pytest
import trustme

from engine.database.migrate import migrate
from engine.database.parameters import VARIABLES
from engine.database.pool import connect, unused_parameters
from engine.database.target import target_of
from engine.errors import Refusal, Unavailable
from tests.database.servers import PASSWORD, url_of
from tests.operations.copies import query

URL = "postgresql://me:hush@db/sms"
HOW_SECURED = "SELECT version, client_dn IS NOT NULL FROM pg_stat_ssl WHERE pid = pg_backend_pid()"


async def failure(url):
    """All that a log could show of it."""
    with pytest.raises((Refusal, Unavailable)) as caught:
        await migrate(url)
    return "".join(traceback.format_exception(caught.value, limit=0))


@pytest.mark.parametrize(
    ("url", "hosts", "login"),
    [
        (" postgres://me:a%2Fb@db/sms\n", "db:5432", "me a/b sms"),
        ("postgresql://me@corp:a@b:[c]@db:1/sms", "db:1", "me@corp a@b:[c] sms"),
        ("postgresql+asyncpg://me:a+b@[::1]:1,db,10.0.0.1:2/sms", "[::1]:1 db:5432 10.0.0.1:2", ""),
        ("jdbc:postgresql://db/sms?user=me@corp&password=a+b&", "db:5432", "me@corp a b sms"),
        ("postgresql://%2Frun%2Fpg:1/sms", "/run/pg:1", ""),
        ("postgresql:sms?host=/run/pg,::1&port=1,2", "/run/pg:1 [::1]:2", ""),
        ("postgresql+psycopg://me@/sms?host=a:1&host=b:2", "a:1 b:2", ""),
        ("postgresql://a,b/?port=1&database=sms&username=me&password=x", "a:1 b:1", "me x sms"),
        ("postgresql://:1/sms?host=db", "db:1", ""),
        ("postgresql://db/sms?hostaddr=10.0.0.1", "10.0.0.1:5432", ""),
        # As in version 1, the part before the ? wins.
        ("postgresql://me:a@db:1/sms?host=b&port=2&dbname=c&password=d", "db:1", "me a sms"),
    ],
)
def test_hosts_and_logins_are_read_in_every_spelling(url, hosts, login):
    target = target_of(url, {})
    assert " ".join(map(str, target.hosts)) == hosts
    if login:
        assert "{user} {password} {database}".format(**target.login) == login


@pytest.mark.parametrize(
    ("parameters", "variables", "mode"),
    [
        ("", {}, "prefer"),
        ("ssl=true", {}, "require"),
        ("ssl=false", {}, "disable"),
        ("ssl=verify-ca", {}, "verify-ca"),
        ("sslMode=REQUIRE", {}, "require"),
        ("sslmode=no-verify", {}, "require"),
        ("ssl=true&sslmode=disable", {}, "require"),
        ("sslmode=require&sslaccept=strict", {}, "verify-full"),
        ("sslrootcert=system", {}, "verify-full"),
        ("sslmode=require&sslrootcert=system", {}, "verify-full"),
        ("", {"PGREQUIRESSL": "1"}, "require"),
        ("ssl=true", {"PGSSLMODE": "verify-full"}, "verify-full"),
        ("sslmode=disable", {"PGSSLMODE": "require", "PGSSLROOTCERT": "system"}, "disable"),
    ],
)
def test_the_strictest_wish_for_tls_holds(parameters, variables, mode):
    assert target_of(f"{URL}?{parameters}", variables).encryption.mode == mode


REFUSED = """
    channel_binding=require require_auth=scram-sha-256 requirepeer=postgres gssencmode=require
    gssdelegation=1 sslcertmode=require sslsni=0 sslkeylogfile=keys min_protocol_version=3.2
    replication=database scram_client_key=hush oauth_client_secret=hush sslidentity=a.p12
    connection_limit=1 channelBinding=require sslfactory=hush ssl-mode=REQUIRED tls=true ssl
    connect_timeout=soon connect_timeout=-1 keepalives=maybe keepalives_count=1000 sslmode=hush
    target_session_attrs=hush load_balance_hosts=hush sslnegotiation=direct gsslib=hush port=1,2
    hostaddr=hush hostaddr=::1&sslmode=verify-full sslrootcert=system&sslmode=disable
    schema=a&search_path=b
"""


@pytest.mark.parametrize("parameter", REFUSED.split())
def test_what_cannot_be_done_is_refused_by_name_before_connecting(parameter):
    name, _, value = parameter.partition("=")
    with pytest.raises(Refusal, match=f"^{name} in PIIPPU_DATABASE_URL") as refused:
        target_of(f"{URL}?{parameter}", {})
    assert "hush" not in str(refused.value)
    if name in VARIABLES and "&" not in value:
        with pytest.raises(Refusal, match=f"^{VARIABLES[name]} "):
            target_of(URL, {VARIABLES[name]: value})


def test_a_service_comes_after_the_url_and_before_the_variables(tmp_path):
    (file := tmp_path / "services").write_text("[sms]\nhost=a\nuser=b\npassword=100%\n")
    variables = {"PGSERVICEFILE": str(file), "PGSERVICE": "sms", "PGHOST": "c", "PGPORT": "1"}
    target = target_of("postgresql://me@", variables)
    found = str(*target.hosts), target.login["user"], target.login["password"]
    assert found == ("a:1", "me", "100%")
    with pytest.raises(Refusal, match=r"service in .* no service file has"):
        target_of("postgresql://?service=other", variables)
    file.write_text("password=hush\n")
    with pytest.raises(Refusal, match=r"^PGSERVICE .* is not a service file\.$"):
        target_of("postgresql://", variables)


def test_a_variable_cannot_move_the_installation_to_another_schema():
    with pytest.raises(Refusal, match="search_path in PGOPTIONS"):
        target_of(URL, {"PGOPTIONS": "-c search_path=other"})


def test_options_that_are_no_settings_are_sent_while_connecting():
    target = target_of(f"{URL}?options=endpoint%3Dep-1%20-c%20work_mem%3D8MB", {})
    assert (target.start_up, list(target.settings)) == ({"options": "endpoint=ep-1"}, ["work_mem"])


def test_what_has_no_effect_is_told():
    url = f"{URL}?host=other&application_name=mine&TimeZone=UTC&sslrootcert=a.pem"
    told = [each.split()[0] for each in unused_parameters(url)]
    assert told == ["host", "sslrootcert", "application_name"]


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hush/up@127.0.0.1:1/sms",
        "postgresql://me:hush?up@127.0.0.1:1/sms",
        "postgresql://me:hush#up@127.0.0.1:1/sms",
        "postgresql://me:hush/sms",
        "postgresql://me:hush@127.0.0.1:1/sms",
        "postgresql://me:hush@127.0.0.1:99999/sms",
        "postgresql://me:hush@[::1/sms",
        "postgresql://me:hush%00@127.0.0.1:1/sms",
        "postgresql://me:hush\udcff@127.0.0.1:1/sms",
        "postgresql://me:a@%2Fhush/b@127.0.0.1:1/sms",
        "postgresql://me:1?hushssl=a@127.0.0.1:1/sms",
        "postgresql://127.0.0.1:1/sms?password=a&hush",
        "postgresql://127.0.0.1:1/sms?sslpassword=hush&sslcert=/nowhere",
        "host=127.0.0.1 password=hush",
        "mysql://me:hush@127.0.0.1:1/sms",
    ],
)
async def test_no_part_of_a_password_is_in_an_error(url):
    assert "hush" not in await failure(url)


async def test_the_servers_settings_in_a_url_are_in_force(database_url):
    url = (
        f"{database_url}&statement_timeout=7s&my.mark=x&pgbouncer=true&channel_binding=prefer"
        "&options=-c+work_mem%3D9MB+--lock-timeout%3D8s+-cmy.words%3Da\\+b&synchronous_commit=off"
    )
    names = "statement_timeout my.mark work_mem lock_timeout my.words synchronous_commit"
    shown = ", ".join(f"current_setting('{name}')" for name in names.split())
    assert await query(url, f"SELECT {shown}") == [("7s", "x", "9MB", "8s", "a b", "on")]


@pytest.mark.parametrize(
    ("parameter", "said"),
    [
        ("conect_timeout=1", "conect_timeout in PIIPPU_DATABASE_URL is neither"),
        ("work_mem=plenty", "work_mem in PIIPPU_DATABASE_URL was refused"),
        ("max_connections=1", "max_connections in PIIPPU_DATABASE_URL was refused"),
        ("options=-c+colour%3Dred", "colour in options in PIIPPU_DATABASE_URL is neither"),
        ("options=colour", "refused the connection: invalid command-line argument"),
        ("schema=Gone", 'no schema "Gone"'),
        ("target_session_attrs=standby", "None fits target_session_attrs"),
    ],
)
async def test_what_the_server_will_not_have_is_named(server, parameter, said):
    assert said in await failure(f"{server.url('postgres')}&{parameter}")


async def test_schema_says_where_the_tables_go(empty_database_url):
    await query(empty_database_url, 'CREATE SCHEMA "Our SMS"')
    await migrate(f"{empty_database_url}&schema=Our+SMS")
    found = await query(empty_database_url, "SELECT DISTINCT schemaname FROM pg_stat_user_tables")
    assert found == [("Our SMS",)]


async def test_variables_meant_for_another_database_leave_the_embedded_one_alone(
    server, monkeypatch
):
    if not target_of(url := server.url("postgres")).data_folder:
        pytest.skip("the suite is not on the embedded PostgreSQL")
    for name in ("PGSSLMODE", "PGCHANNELBINDING", "PGTARGETSESSIONATTRS", "PGOPTIONS", "PGGSSLIB"):
        monkeypatch.setenv(name, "require")
    monkeypatch.setenv("PGHOSTADDR", "127.0.0.1")
    assert await query(url, "SELECT 1") == [(1,)]


@pytest.mark.slow
async def test_keepalives_reach_the_socket(postgres):
    async def options(parameters):
        sql = await connect(url_of("postgres", postgres.address, query=parameters))
        get = sql._transport.get_extra_info("socket").getsockopt
        names = (socket.TCP_KEEPIDLE, socket.TCP_KEEPCNT, socket.TCP_USER_TIMEOUT)
        found = [get(socket.SOL_SOCKET, socket.SO_KEEPALIVE)]
        found += [get(socket.IPPROTO_TCP, name) for name in names]
        await sql.close()
        return found

    asked = "keepalives=1&keepalives_idle=7&keepalives_count=2&tcp_user_timeout=9000"
    assert await options(f"connect_timeout=10&{asked}") == [1, 7, 2, 9000]
    assert (await options("keepalives=0&sslmode=disable"))[0] == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:ssl.TLSVersion.TLSv1_1")
async def test_tls_is_as_strict_as_was_asked(postgres, monkeypatch, tmp_path):
    def url(parameters, host="127.0.0.1"):
        return url_of("postgres", f"{host}:{postgres.port}", query=parameters)

    trustme.CA().cert_pem.write_to_path(stranger := tmp_path / "stranger.pem")
    postgres.issue_cert("me").private_key_and_cert_chain_pem.write_to_path(me := tmp_path / "me")
    ours = f"sslrootcert={postgres.authority}"
    for parameters, secured in {
        "": ("TLSv1.3", False),
        "sslmode=allow": (None, False),
        f"sslcert={me}&ssl_max_protocol_version=TLSv1.2": ("TLSv1.2", True),
        f"sslmode=verify-full&{ours}&sslcert={me}&sslkey={me}": ("TLSv1.3", True),
    }.items():
        assert await query(url(parameters), HOW_SECURED) == [secured]
    assert await query(url(f"sslmode=verify-ca&{ours}", "localhost"), "SELECT 1") == [(1,)]
    for wrong, said in {
        url(f"sslmode=verify-full&{ours}", "localhost"): "certificate does not pass",
        url(f"sslmode=require&sslrootcert={stranger}"): "certificate does not pass",
        url(f"sslmode=verify-ca&{ours}&sslcrldir={tmp_path}"): "CRL",
        url("sslrootcert=system"): "certificate does not pass",
        url("sslmode=verify-full"): "needs an authority",
        url("sslmode=verify-ca&sslrootcert=/nowhere"): "sslrootcert in PIIPPU_DATABASE_URL",
        url(f"sslcert={stranger}"): "sslcert in PIIPPU_DATABASE_URL",
        url("ssl_min_protocol_version=9"): "ssl_min_protocol_version in",
        url("ssl_max_protocol_version=TLSv1.1"): "is below ssl_min_protocol_version",
        url("sslmode=require&sslnegotiation=direct"): "sslnegotiation=direct needs",
        url("").replace(PASSWORD, "wrong"): "password authentication failed",
    }.items():
        assert said in await failure(wrong)
    monkeypatch.setenv("SSL_CERT_FILE", str(postgres.authority))
    monkeypatch.setenv("PGSSLROOTCERT", "system")
    assert await query(url(""), HOW_SECURED) == [("TLSv1.3", False)]
    assert "certificate does not pass" in await failure(url("", "localhost"))
