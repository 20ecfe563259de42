"""Flagging a delivery status that we do not know, the first time that a gateway uses it."""

import re
from collections.abc import Iterable

from engine.core import Transaction
from engine.errors import flat_phrase
from engine.gateways.adapter import DeliveryReport
from engine.records import flag_store, flags

_MOST_FLAGGED = 200  # a gateway that puts a new word in every report must not fill the list

# Every status that has been flagged, whether or not the flag has been dismissed since.
_FLAGGED = f"SELECT subject FROM flags WHERE kind = 'unknown_status' LIMIT {_MOST_FLAGGED}"

_DETAIL = flat_phrase(
    "The gateway reported a status that we do not know. Such a report counts only "
    "by what else it says, and otherwise leaves its message unsettled. Ask the "
    "vendor what the status means."
)


async def flag(tx: Transaction, reports: Iterable[tuple[str, DeliveryReport, bool]]) -> None:
    """Each report comes with its gateway, and with whether its message was found.

    A report that has neither a status nor a message is flagged as an unknown report already.
    """
    subjects = {
        flat_phrase(
            "gateway {gateway}, status {value}",
            gateway=gateway,
            value=_printable(report.unknown_status),
        )
        for gateway, report, has_message in reports
        if report.unknown_status is not None and (report.unknown_status or has_message)
    }
    if subjects:
        flagged = {row["subject"] for row in await tx.sql.fetch(_FLAGGED)}
        new = sorted(subjects - flagged)[: max(_MOST_FLAGGED - len(flagged), 0)]
        raised = [flags.Flag(flags.Kind.UNKNOWN_STATUS, each, None, _DETAIL) for each in new]
        await flag_store.raise_all(tx.sql, raised, tx.now)


def _printable(status: str) -> str:
    """Leaves out what could be markup, or a phone number."""
    return re.sub(r"[^A-Z0-9_]|[0-9]{7,}", "", status.upper())[:40] or "(none)"
