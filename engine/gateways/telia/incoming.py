"""An incoming message, from the fields that REST and SOAP both give."""

from datetime import UTC, datetime

from engine.errors import flat_phrase
from engine.gateways.adapter import MAX_NUMBER_LENGTH, Incoming, Unreadable
from engine.sms.numbers import as_given, form_of


def message_from(
    sender: str, to: str, text: str, received: str, raw: bytes
) -> Incoming | Unreadable:
    """`received` is there only if Telia repeats messages, and is what tells a repeat."""
    msisdn, shortcode = as_given(sender), as_given(to)
    if not all(0 < len(number) <= MAX_NUMBER_LENGTH for number in (msisdn, shortcode)):
        return Unreadable(raw, flat_phrase("it has no sender, or no recipient"))
    sent_at = None
    if received.strip():
        try:
            given = datetime.fromisoformat(received.strip())
            sent_at = given.replace(tzinfo=given.tzinfo or UTC).astimezone(UTC)
        except (ValueError, OverflowError):
            sent_at = None  # a repeat answered twice is better than a STOP unread
    return Incoming(None, msisdn, shortcode, text, None, sent_at, raw, number_form=form_of(sender))
