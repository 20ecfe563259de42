"""Looking an installation over. It sends no SMS, and migrates nothing."""

import asyncio
import os
from collections.abc import AsyncIterator, Iterator

import asyncpg
import httpx
import msgspec
from msgspec import Struct

from engine.clock import Clock
from engine.core import Core
from engine.database import migrate
from engine.database.pool import connect, losing_as_unavailable, unused_parameters
from engine.errors import DiskFull, Phrase, Refusal, Unavailable, phrase
from engine.operations import (
    checkups,
    disk_watch,
    gateway_check,
    gateway_secrets,
    hold,
    identity,
    replication,
)
from engine.operations.findings import OF_A_GATEWAY
from engine.operations.findings import Finding as Finding
from engine.operations.findings import Level as Level
from engine.runtime import outgoing
from engine.runtime.transports import transport
from engine.settings import (
    SHORTEST_SAFE_TOKEN,
    LockedSecret,
    Settings,
    is_loopback,
    secret_variable,
)

_MOST_SKEW_SECONDS = 1
_PATIENCE_SECONDS = 10


class _Ready(Struct):
    installation: str


async def examine(url: str, settings: Settings, clock: Clock) -> AsyncIterator[Finding]:
    try:
        if (database := await _database(url)).level is not Level.OK:
            yield database
            return
        async with Core.open(url, settings, clock) as core:
            async for finding in examine_node(core):
                yield finding
    except (Refusal, Unavailable, asyncpg.PostgresError) as error:
        yield without_database(error)


async def examine_node(core: Core) -> AsyncIterator[Finding]:
    """The findings are kept for the overview, once they are all there."""
    findings = []
    async for finding in _findings(core):
        findings.append(finding)
        yield finding
    await checkups.keep_findings(core, findings)


async def _findings(core: Core) -> AsyncIterator[Finding]:
    yield await _database(core.database_url)
    for unused in unused_parameters(core.database_url):
        yield Finding(Level.NOTE, "database", unused)
    await core.refresh()
    yield await _disk(core)
    yield await _durability(core)
    yield await _standbys(core)
    yield _spool(core.settings)
    yield await _clock(core)
    for finding in _secrets(core):
        yield finding
    yield (calls := _outgoing_calls(core.settings))
    if calls.level is not Level.FAULT:
        yield await _public_url(core)
        async for finding in _sending(core):
            yield finding


def without_database(error: Exception) -> Finding:
    if isinstance(error, DiskFull):
        return Finding(Level.FAULT, "disk", f"{error} The other checks need the database.")
    advice = "Check PIIPPU_DATABASE_URL or PIIPPU_DATA_DIR. The other checks need the database."
    return Finding(Level.FAULT, "database", f"{str(error).rstrip('.')}. {advice}")


async def _database(url: str) -> Finding:
    sql = await connect(url)
    try:
        with losing_as_unavailable():
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await migrate.check_server(sql)
                done = await migrate.applied(sql)
                is_read_only = await sql.fetchval("SHOW transaction_read_only") == "on"
        server = f"PostgreSQL {sql.get_server_version().major}"
    finally:
        sql.terminate()
    level = Level.FAULT
    if is_read_only:
        text = f"{server} is read-only. Point PIIPPU_DATABASE_URL at the primary."
        text += " If it names the primary already, start that, or promote a standby."
    elif not done:
        text = f"{server} answers, but has no Piippu in it. Apply a catalogue, or restore a backup."
    elif due := migrate.still_to_apply(done, migrate.migration_files()):
        text = (
            f"This release has yet to apply {', '.join(each.name for each in due)}. Take a backup "
            "and stop the older nodes; `piippu serve` then migrates."
        )
    else:
        level, text = (
            Level.OK,
            phrase(
                "{server}, with the schema at version {version}.", server=server, version=max(done)
            ),
        )
    return Finding(level, "database", text)


async def _disk(core: Core) -> Finding:
    disk = await disk_watch.look(core)
    if disk.trouble:
        return Finding(Level.FAULT if disk.is_full else Level.NOTE, "disk", disk.trouble)
    if disk.free_bytes is None:
        text = phrase(
            "It is not full. Piippu cannot see how much is free there, so watch that yourself."
        )
        return Finding(Level.OK, "disk", text)
    return Finding(Level.OK, "disk", phrase("{size} MB is free.", size=disk.free_bytes // 2**20))


async def _durability(core: Core) -> Finding:
    async with core.database.connection() as sql:
        is_safe = await sql.fetchval("SHOW fsync") == "on"
    if is_safe:
        return Finding(Level.OK, "durability", phrase("fsync is on."))
    text = phrase("fsync is off, so a power cut can lose what we acknowledged. Turn it on.")
    return Finding(Level.FAULT, "durability", text)


async def _standbys(core: Core) -> Finding:
    async with core.database.connection() as sql:
        found = await replication.standbys(sql)
        has_had_one = await sql.fetchval("SELECT has_had_standby FROM timeline")
    if has_had_one and not found.connected:
        text = phrase(
            "None is connected, though one has been. Promoting that would lose all since it left."
        )
        return Finding(Level.NOTE, "standbys", text)
    if not found.connected:
        return Finding(Level.OK, "standbys", phrase("None is connected."))
    if found.are_all_synchronous:
        return Finding(
            Level.OK, "standbys", phrase("All are synchronous, so a failover loses nothing.")
        )
    text = phrase(
        "{behind} of {all} may be behind (asynchronous). A "
        "failover to one can lose the last commits, and sending then waits for a person. See "
        "synchronous_standby_names.",
        behind=found.connected - found.awaited,
        all=found.connected,
    )
    return Finding(Level.NOTE, "standbys", text)


def _spool(settings: Settings) -> Finding:
    """It makes no folder, which might then belong to the wrong user."""
    folder = settings.spool_dir
    nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    if nearest.is_dir() and os.access(nearest, os.W_OK):
        return Finding(Level.OK, "spool", phrase("{folder} can be written.", folder=str(folder)))
    text = phrase(
        "{folder} cannot be written, so a node here keeps its spool in memory. If it stops during "
        "a database outage, delivery reports are lost. Set PIIPPU_SPOOL_DIR.",
        folder=str(folder),
    )
    return Finding(Level.NOTE, "spool", text)


async def _clock(core: Core) -> Finding:
    async with core.database.connection() as sql:
        before = core.clock.now()
        theirs = await sql.fetchval("SELECT clock_timestamp()")
        after = core.clock.now()
    # Only what the round trip cannot explain counts.
    ahead, behind = (before - theirs).total_seconds(), (theirs - after).total_seconds()
    if max(ahead, behind) <= _MOST_SKEW_SECONDS:
        return Finding(
            Level.OK, "clock", phrase("It agrees with the database's to within a second.")
        )
    if ahead > 0:
        skew = phrase("It is {seconds} s ahead of the database's", seconds=round(ahead, 1))
    else:
        skew = phrase("It is {seconds} s behind the database's", seconds=round(behind, 1))
    text = phrase("{skew}, and activation windows rest on it. Run NTP on both.", skew=skew)
    return Finding(Level.FAULT, "clock", text)


def _secrets(core: Core) -> Iterator[Finding]:
    settings, catalogue, found = core.settings, core.revision.catalogue, []
    for name, gateway in catalogue.gateways.items():
        try:
            gateway.check_secrets(name, settings)
            tokens = settings.tokens(name) if gateway.traits.has_callbacks else ()
            if any(len(token) < SHORTEST_SAFE_TOKEN for token in tokens):
                variable = secret_variable(name, "TOKEN")
                text = phrase(
                    "{source} has a token of under {least} characters, which can be guessed. "
                    "Rotate it.",
                    source=variable if settings.secret(variable) else name,
                    least=SHORTEST_SAFE_TOKEN,
                )
                found.append(Finding(Level.NOTE, "secrets", text))
        except LockedSecret:
            pass  # it is said once, for all gateways
        except Refusal as refusal:
            found.append(Finding(Level.FAULT, "secrets", str(refusal)))
    if trouble := gateway_secrets.key_trouble(core):
        found.append(Finding(Level.FAULT, "secrets", trouble))
    for webhook in (None, *catalogue.webhooks):
        try:
            settings.signing_keys(webhook)
        except Refusal as refusal:
            found.append(Finding(Level.FAULT, "secrets", str(refusal)))
    yield from found or [
        Finding(Level.OK, "secrets", phrase("All that the catalogue needs are set."))
    ]


def _outgoing_calls(settings: Settings) -> Finding:
    subject = "outgoing calls"
    try:
        outgoing.tls()
    except Refusal as refusal:
        return Finding(
            Level.FAULT, subject, phrase("{cause} The other checks make such calls.", cause=refusal)
        )
    if unused := outgoing.unused_proxy_variables(settings):
        return Finding(Level.NOTE, subject, unused)
    if not settings.proxy:
        return Finding(Level.OK, subject, phrase("They go directly, with no proxy."))
    text = phrase(
        "HTTP goes through {proxy}. SMPP, UCP, e-mail and the database never go through it.",
        proxy=outgoing.without_login(settings.proxy),
    )
    return Finding(Level.OK, subject, text)


async def _public_url(core: Core) -> Finding:
    url, gateways = core.settings.public_url, core.revision.catalogue.gateways.values()
    is_live = any(each.traits.has_callbacks and not is_loopback(each.url) for each in gateways)
    level = Level.FAULT
    if not url:
        level = Level.FAULT if is_live else Level.NOTE
        text = phrase(
            "PIIPPU_PUBLIC_URL is not set, so only a gateway on this machine can report to us."
        )
    elif trouble := await _why_not_us(url, await identity.mark(core), core.settings):
        text = trouble
    elif is_loopback(url) and is_live:
        text = phrase(
            "No vendor can reach {url}. Set PIIPPU_PUBLIC_URL to the proxy's address.", url=url
        )
    elif url.startswith("http:") and not is_loopback(url):
        level, text = (
            Level.NOTE,
            phrase("{url} reaches us, but carries tokens in the clear. Use HTTPS.", url=url),
        )
    elif url.startswith("https:") and not core.settings.trusted_proxies:
        text = phrase(
            "{url} reaches us through a proxy, whose address allow_from takes for the caller's. "
            "List it in PIIPPU_TRUSTED_PROXIES.",
            url=url,
        )
        level = Level.NOTE
    else:
        level, text = Level.OK, phrase("{url} reaches this installation.", url=url)
    return Finding(level, "public URL", text)


async def _why_not_us(url: str, mark: str, settings: Settings) -> Phrase | None:
    way = transport(outgoing.proxy_for(url, settings), httpx.Limits())
    advice = phrase("Check that `piippu serve` runs, and the proxy, its certificate and DNS.")
    try:
        async with (
            asyncio.timeout(_PATIENCE_SECONDS),
            httpx.AsyncClient(transport=way, trust_env=False, timeout=None) as http,
            http.stream("GET", f"{url}/readyz", headers={"Accept-Encoding": "identity"}) as answer,
        ):
            body = await anext(answer.aiter_raw(1024), b"")
    except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError) as error:
        cause = str(error) or phrase("no answer in time")
        return phrase(
            "{url} cannot be reached from here ({cause}). {advice}",
            url=url,
            cause=cause,
            advice=advice,
        )
    if answer.status_code == 503 and b"disk is full" in body:
        return phrase("{url} answers 503 to /readyz, because its database's disk is full.", url=url)
    if answer.status_code != 200:
        return phrase(
            "{url} answers {status} to /readyz. {advice}",
            url=url,
            status=answer.status_code,
            advice=advice,
        )
    try:
        if msgspec.json.decode(body, type=_Ready).installation == mark:
            return None
    except (msgspec.DecodeError, UnicodeError):
        return phrase(
            "{url} is answered by something other than Piippu. {advice}", url=url, advice=advice
        )
    return phrase(
        "{url} reaches a Piippu on another database, which would get our delivery reports.", url=url
    )


async def _sending(core: Core) -> AsyncIterator[Finding]:
    if not (gateways := core.revision.catalogue.gateways):
        yield Finding(
            Level.NOTE,
            "gateways",
            phrase("There are none yet. Add one in the console, or apply a catalogue."),
        )
    for name in gateways:
        found = await gateway_check.check(core, name)
        yield Finding(Level.OK if found.is_sound else Level.FAULT, OF_A_GATEWAY + name, found.text)
    async with core.database.connection() as sql:
        held = await hold.current(sql)
    if held:
        text = phrase(
            "It is paused ({reason}). `piippu sending resume` goes on.", reason=held.reason
        )
        yield Finding(Level.NOTE, "sending", text)
