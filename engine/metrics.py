"""Prometheus counters. With several workers they are summed through PROMETHEUS_MULTIPROC_DIR."""

import os

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

INCOMING = Counter("piippu_incoming_messages", "Messages received", ["gateway", "outcome"])
REPORTS = Counter("piippu_delivery_reports", "Delivery reports received", ["gateway", "status"])
REFUSED = Counter("piippu_refused_callbacks", "Callbacks not accepted", ["status"])
SENT = Counter("piippu_sent_messages", "Messages offered to a gateway", ["gateway", "outcome"])
COMMIT = Histogram("piippu_group_commit_seconds", "Time to commit a group of callbacks", ["queue"])


def exposition() -> bytes:
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return generate_latest(REGISTRY)
    registry = CollectorRegistry()
    MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)
