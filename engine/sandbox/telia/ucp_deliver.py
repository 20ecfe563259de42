"""Writing operations 52 and 53: a handset's message, and a notification."""

from datetime import datetime

from msgspec.structs import astuple

from engine.sandbox.telia.centre_content import Alphabet, gsm_bytes
from engine.sandbox.telia.centre_delivery import ZONE, Outcome
from engine.sandbox.telia.centre_link import Operation
from engine.sandbox.telia.ucp_wire import DELIVER, NOTIFY, Message, joined, to_hex

SCTS = "%d%m%y%H%M%S"
_UNLISTED_DST = "7"
_STATES = {  # Dst, Rsn, and in words
    Outcome.DELIVERED: ("0", "000", "has been delivered"),
    Outcome.BUFFERED: ("1", "107", "has been buffered"),
    Outcome.UNKNOWN_SUBSCRIBER: ("2", "101", "could not be delivered"),
    Outcome.EXPIRED: ("2", "108", "has expired"),
}


def incoming(
    msisdn: str, shortcode: str, stamp: datetime, alphabet: Alphabet, udh: bytes, data: bytes
) -> Operation:
    message = Message(shortcode, msisdn, rpid="0000", scts=f"{stamp:{SCTS}}", msg=to_hex(data))
    message.mt = "3"
    if udh:
        message.xser = f"01{len(udh):02X}{to_hex(udh)}"
    if alphabet is not Alphabet.GSM:
        message.mt, message.nb = "4", str(len(data) * 8)
        message.xser += f"0201{alphabet:02X}"
    return Operation(DELIVER, joined(*astuple(message)))


def notification(
    customer: str,
    recipient: str,
    stamp: datetime,
    outcome: Outcome,
    now: datetime,
    is_renamed: bool = False,
) -> Operation:
    dst, rsn, words = _STATES[outcome]
    text = f"Message for {recipient}, with identification {stamp:%y%m%d%H%M%S} {words}"
    message = Message(
        customer,
        recipient,
        scts=f"{stamp:{SCTS}}",
        dst=_UNLISTED_DST if is_renamed else dst,
        rsn=rsn,
        dscts=f"{now.astimezone(ZONE):{SCTS}}",
        mt="3",
        msg=to_hex(gsm_bytes(text)),
    )
    return Operation(NOTIFY, joined(*astuple(message)))
