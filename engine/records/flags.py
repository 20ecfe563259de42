"""Flags: what a person should look at."""

from enum import StrEnum

from msgspec import Struct

from engine.errors import flat_phrase


class Kind(StrEnum):
    ID_CONFLICT = "id_conflict"
    UNKNOWN_SHORTCODE = "unknown_shortcode"
    UNKNOWN_REPORT = "unknown_report"
    REPORTS_DISAGREE = "reports_disagree"
    NUMBER_CHANGED = "number_changed"
    BILLED_AFTER_STOP = "billed_after_stop"
    OVER_LIMIT = "over_limit"
    NOT_SERVED = "not_served"
    CONTENT_FAILED = "content_failed"
    POOL_EMPTY = "pool_empty"
    NO_CONTENT = "no_content"
    MISSED_SLOT = "missed_slot"
    LOW_CREDIT = "low_credit"
    NOT_RECEIVING = "not_receiving"
    UNREADABLE = "unreadable"
    INCOMPLETE = "incomplete"
    WEBHOOK_FAILED = "webhook_failed"
    LOOP = "loop"
    LOST_PUSH = "lost_push"
    UNKNOWN_STATUS = "unknown_status"
    NO_REPORT_URL = "no_report_url"
    REPORT_NOT_PASSED = "report_not_passed"


FOR_REFUND = (Kind.BILLED_AFTER_STOP, Kind.OVER_LIMIT, Kind.NOT_SERVED)


class Flag(Struct, frozen=True):
    kind: Kind
    subject: str
    message_id: int | None
    detail: str


def on_message(kind: Kind, message_id: int, detail: str) -> Flag:
    return Flag(
        kind, flat_phrase("message {message_id}", message_id=message_id), message_id, detail
    )
