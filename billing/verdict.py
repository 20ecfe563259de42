"""What a message's delivery reports add up to.

The verdict is a function of the set of reports, so their order and repetition change nothing.
"""

from collections.abc import Iterable
from datetime import datetime
from enum import StrEnum

from msgspec import Struct


class Status(StrEnum):
    PENDING = "pending"
    DELIVERED = "delivered"
    FAILED = "failed"


class Report(Struct, frozen=True):
    id: int
    part: str | None
    status: Status
    reason: str | None
    reported_at: datetime | None
    received_at: datetime


class Verdict(Struct, frozen=True):
    delivered: bool
    at: datetime
    reason: str | None
    report_id: int
    disputed: bool


def judge(reports: Iterable[Report], sent_at: datetime) -> Verdict | None:
    """None while no report is final. One failed part fails the message."""
    final = [report for report in reports if report.status is not Status.PENDING]
    if len(final) == 1 and (only := final[0]).status is Status.DELIVERED:  # nearly always
        return Verdict(True, _moment(only, sent_at), None, only.id, False)
    parts = _by_part(final)
    if not parts:
        return None
    failed_parts = [part for part in parts if _has_failed(part)]
    wanted = Status.FAILED if failed_parts else Status.DELIVERED
    evidence = [r for part in failed_parts or parts for r in part if r.status is wanted]
    first = min(evidence, key=lambda r: (_moment(r, sent_at), r.reason or "", r.id))
    return Verdict(
        delivered=not failed_parts,
        at=_moment(first, sent_at),
        reason=first.reason if failed_parts else None,
        report_id=first.id,
        disputed=any(len({report.status for report in part}) > 1 for part in parts),
    )


def is_waiting_for_parts(reports: Iterable[Report], awaited_parts: int) -> bool:
    """Whether it is too soon to judge a long message: none of its parts has failed, but not all
    have been delivered. A report that names no part speaks for every part.
    """
    final = [report for report in reports if report.status is not Status.PENDING]
    names = {report.part for report in final}
    has_failure = any(report.status is Status.FAILED for report in final)
    return not has_failure and None not in names and len(names) < awaited_parts


def _by_part(reports: list[Report]) -> list[list[Report]]:
    """A report that names no part speaks for every part."""
    names = {report.part for report in reports if report.part is not None}
    if not names:
        return [reports] if reports else []
    return [[report for report in reports if report.part in (name, None)] for name in names]


def _has_failed(part: list[Report]) -> bool:
    """A failure stands unless a delivery is provably later."""
    deliveries = [r.reported_at for r in part if r.status is Status.DELIVERED and r.reported_at]
    return any(
        failure.reported_at is None or not deliveries or failure.reported_at >= max(deliveries)
        for failure in part
        if failure.status is Status.FAILED
    )


def _moment(report: Report, sent_at: datetime) -> datetime:
    """The gateway's clock is believed only between the send and the report's arrival."""
    return max(sent_at, min(report.reported_at or report.received_at, report.received_at))
