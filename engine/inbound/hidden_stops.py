"""Hearing a STOP in a text that came in another alphabet than its label says."""

from msgspec.structs import replace

from engine.catalogue.live import Revision
from engine.catalogue.matching import PAYER, StopRequest
from engine.gateways.adapter import Incoming
from engine.sms import mislabelled


def uncovered(revision: Revision, message: Incoming) -> Incoming:
    """Gives the text another reading, if it means nothing as it is and that one asks to leave."""
    matcher = revision.matcher_for(message.shortcode)
    if not message.undecoded or matcher.match(message.text, PAYER) is not None:
        return message
    for text in mislabelled.readings(message.undecoded):
        if isinstance(matcher.match(text, PAYER), StopRequest):
            return replace(message, text=text)
    return message
