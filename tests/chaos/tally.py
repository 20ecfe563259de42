"""A run's figures, from the handsets and the books."""

from collections import Counter

from tests.chaos.judge import name_of

TEXTS, PUSHED, BILLED = "texts answered", "pushed messages", "cents billed in the ledger"
_STOPS, _REFUSED, _SKIPPED = "STOPs", "purchases over the limit", "pushed messages over the limit"
_CANCELLED = "pushed messages cancelled by a STOP"
# A run in which one of these is zero has not put the matching promise to the test.
MUST_HAPPEN = (_STOPS, _CANCELLED, _REFUSED, _SKIPPED)


def tally(handsets, books):
    seen = Counter()
    for handset in handsets.values():
        for sms in handset.log:
            seen[TEXTS] += sms.first_answered_at is not None
            seen[_STOPS] += sms.is_outgoing and sms.text.startswith("STOP")
            seen[PUSHED] += name_of(sms)[0] == "push"
            seen[_REFUSED] += sms.text == "Over the limit."
            seen["cents on phone bills"] += sms.charged_cents
            seen["cents of those with a report answered"] += sms.charged_cents * sms.is_reported
    for lines in books.lines.values():
        seen[BILLED] += sum(line.billed_cents for same in lines.values() for line in same)
    seen[_SKIPPED] = books.endings["cancelled", "over_limit"]
    seen[_CANCELLED] = books.endings["cancelled", "not_subscribed"]
    seen["pushed messages left in doubt"] = sum(
        count for (state, _), count in books.endings.items() if state == "in_doubt"
    )
    return seen
