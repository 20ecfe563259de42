"""Prometheus counters. With several workers they are summed through PROMETHEUS_MULTIPROC_DIR.

A dead worker's file stays there, so that no sum goes down. Gauges are in engine/operations.
"""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from prometheus_client import REGISTRY, Counter, Histogram, Metric, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

INCOMING = Counter("piippu_incoming_messages", "Messages received", ["gateway", "outcome"])
REPORTS = Counter("piippu_delivery_reports", "Delivery reports received", ["gateway", "status"])
REFUSED = Counter("piippu_refused_callbacks", "Callbacks not accepted", ["status"])
SENT = Counter("piippu_sent_messages", "Messages offered to a gateway", ["gateway", "outcome"])
SPOOLED = Counter("piippu_spooled", "Entries given to the spool", ["kind", "place"])
COMMIT = Histogram("piippu_group_commit_seconds", "Time to commit a group of callbacks", ["queue"])


def workers_folder() -> Path | None:
    folder = os.environ.get("PROMETHEUS_MULTIPROC_DIR")
    return Path(folder) if folder else None


def start_at_zero(gateways: Iterable[str]) -> None:
    """Prometheus sees no increase in a series' first value, and alerts need the first trouble."""
    for status in (400, 403, 404, 500, 503):
        REFUSED.labels(status)
    for place in ("disk", "memory", "dropped"):
        SPOOLED.labels("reports", place)
    for gateway in gateways:
        for outcome in ("accepted", "refused", "notsent", "unknown"):
            SENT.labels(gateway, outcome)
        for verdict in ("pending", "delivered", "failed"):
            REPORTS.labels(gateway, verdict)


class _Scrape(Collector):
    def __init__(self, gauges: Sequence[Metric]) -> None:
        self._gauges = gauges

    def collect(self) -> Iterable[Metric]:
        summed = workers_folder() and MultiProcessCollector(None)  # type: ignore[no-untyped-call]
        return [*(summed or REGISTRY).collect(), *self._gauges]


def exposition(gauges: Sequence[Metric]) -> bytes:
    return generate_latest(_Scrape(gauges))
