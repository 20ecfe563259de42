"""What Prometheus is told of the database. It is read at each scrape, so all workers agree."""

from prometheus_client.core import GaugeMetricFamily, Metric

from engine.core import Core
from engine.database.disk import DiskState
from engine.database.states import IN_DOUBT, IN_INBOX, IN_QUEUE_OF_PUSH, QUEUED
from engine.operations.status import MOST_COUNTED
from engine.records import flags
from subscriptions.schedule import after_quiet


def _counted(rows: str) -> str:
    """Each goes along a partial index, and stops early."""
    return f"(SELECT count(*) FROM (SELECT FROM {rows} LIMIT {MOST_COUNTED}) AS counted)"


_DUE = f"""(
    SELECT FROM messages WHERE state = 'queued' AND kind <> 'push' AND due_at <= $1
    UNION ALL
    SELECT FROM (SELECT id FROM pushes WHERE state = 'sending' AND channel = ANY($2)) p, LATERAL (
        SELECT FROM messages WHERE {IN_QUEUE_OF_PUSH.format("p.id")} AND due_at <= $1
        LIMIT {MOST_COUNTED}) AS its_queue) AS due
"""

_PLAIN = {
    "queued_messages": ("Messages waiting to be sent", _counted(f"messages WHERE {QUEUED}")),
    "due_messages": ("Queued messages whose time has come, outside quiet hours", _counted(_DUE)),
    "in_doubt_messages": (
        "Messages that the gateway may or may not have got",
        _counted(f"messages WHERE {IN_DOUBT}"),
    ),
    "inbox_waiting": (
        "Texts in the inbox that wait for a person",
        _counted(f"inbound_messages WHERE {IN_INBOX}"),
    ),
    "sending_held": ("1 while all sending is paused", _counted("sending_hold")),
}

_FLAGS = f"""
    SELECT wanted, {_counted("flags WHERE kind = wanted AND resolved_at IS NULL")}
    FROM unnest($1::text[]) AS wanted
"""

_PAUSES = """
    SELECT name, (SELECT count(*) FROM pauses WHERE gateway = name) FROM unnest($1::text[]) AS name
"""

_CREDITS = "SELECT gateway, credits FROM gateway_balances WHERE gateway = ANY($1)"


def database_up(is_up: bool) -> Metric:
    return GaugeMetricFamily("piippu_database_up", "1 if this node can read the database", is_up)


def of_disk(disk: DiskState) -> list[Metric]:
    return [
        GaugeMetricFamily("piippu_disk_full", "1 while the database has no room", disk.is_full),
        GaugeMetricFamily("piippu_disk_low", "1 while it has little room, or none", disk.is_low),
    ]


async def read(core: Core) -> list[Metric]:
    now, catalogue, zone = core.clock.now(), core.revision.catalogue, core.revision.calendar.zone
    awake = [
        name
        for name, channel in catalogue.channels.items()
        if after_quiet(channel.quiet_hours, zone, now) <= now
    ]
    gateways = list(catalogue.gateways)
    labelled = (
        ("open_flags", "Flags that wait for a person", "kind", _FLAGS, list(flags.Kind)),
        ("gateway_pauses", "Pauses on a gateway and its services", "gateway", _PAUSES, gateways),
        ("gateway_credits", "The balance that a gateway last told", "gateway", _CREDITS, gateways),
    )
    found: list[Metric] = []
    async with core.database.connection() as sql:
        query = f"SELECT {', '.join(count for _, count in _PLAIN.values())}"
        [counts] = await sql.fetch(query, now, awake)
        for (name, (meaning, _)), count in zip(_PLAIN.items(), counts, strict=True):
            found.append(GaugeMetricFamily(f"piippu_{name}", meaning, count))
        for name, meaning, label, query, wanted in labelled:
            found.append(gauge := GaugeMetricFamily(f"piippu_{name}", meaning, labels=[label]))
            for key, value in await sql.fetch(query, wanted):
                gauge.add_metric([key], float(value))
    return found
