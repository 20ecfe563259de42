"""Reading a submit_sm, and holding it to Telia's rules."""

import re
from datetime import UTC, datetime, timedelta

from engine.sandbox.telia.centre import Rejection
from engine.sandbox.telia.centre_content import Alphabet, Content, is_gsm, read_coding, read_content
from engine.sandbox.telia.centre_delivery import FAILURES, Outcome, Submit
from engine.sandbox.telia.smpp_alphabets import PACKED, from_customer
from engine.sandbox.telia.smpp_wire import Fields, Status, Tag

HAS_UDH = 0x40
_TIME = re.compile(r"([0-9]{12})([0-9])([0-4][0-9])([-+R])")
# Telia counts ENROUTE among the statuses of an ordinary receipt.
_WANTED = {
    0x00: frozenset[Outcome](),
    0x01: frozenset(Outcome),
    0x02: FAILURES,
    0x10: frozenset({Outcome.BUFFERED}),
    0x11: frozenset(Outcome),
    0x12: FAILURES | {Outcome.BUFFERED},
}
_ACKNOWLEDGEMENTS = 0x0C  # asked of the handset's user, and never given


def read_submit(body: bytes, now: datetime, default_alphabet: str = "gsm") -> Submit:
    fields = Fields(body)
    fields.string()
    sender = _sender(*fields.address())
    ton, npi, msisdn = fields.address()
    esm_class, _, priority = fields.octets(3)
    schedule, validity = fields.string(), fields.string()
    registered, _, coding, _, size = fields.octets(5)
    short_message, payload = fields.octets(size), fields.options().get(Tag.MESSAGE_PAYLOAD)
    if ton != 1:
        raise Rejection(Status.INVDSTTON, f"the recipient's TON {ton}")
    if npi != 1:
        raise Rejection(Status.INVDSTNPI, f"the recipient's NPI {npi}")
    if esm_class not in (0, HAS_UDH):
        raise Rejection(Status.INVESMCLASS, f"the esm_class {esm_class}")
    if priority > 3:
        raise Rejection(Status.INVPRTFLG, f"the priority {priority}")
    if schedule:
        raise Rejection(Status.INVSCHED, "a scheduled delivery")
    if (wanted := _WANTED.get(registered & ~_ACKNOWLEDGEMENTS)) is None:
        raise Rejection(Status.INVREGDLVFLG, f"the registered_delivery {registered}")
    if short_message and payload is not None:
        raise Rejection(Status.OPTPARNOTALLWD, "both short_message and message_payload")
    content = _content(coding, esm_class == HAS_UDH, payload or short_message, default_alphabet)
    if content.parts > (255 if payload and not content.place else 1):
        raise Rejection(Status.INVMSGLEN, "a message that is too long")
    return Submit(sender, msisdn, content, _expiry(validity, now) if validity else None, wanted)


def _sender(ton: int, npi: int, sender: str) -> str:
    if ton not in (0, 1, 5, 6):
        raise Rejection(Status.INVSRCTON, f"the sender's TON {ton}")
    if npi not in (0, 1):
        raise Rejection(Status.INVSRCNPI, f"the sender's NPI {npi}")
    if ton != 5 and sender.isascii() and sender.isdigit() and len(sender) <= 15:
        return sender
    if ton in (0, 5) and 1 <= len(sender) <= 11 and is_gsm(sender):
        return sender
    raise Rejection(Status.INVSRCADR, f"the sender {sender!r} with TON {ton}")


def _content(coding: int, has_udh: bool, data: bytes, default_alphabet: str) -> Content:
    if has_udh and not data:
        raise Rejection(Status.INVESMCLASS, "a UDH that is announced and missing")
    start = data[0] + 1 if has_udh else 0
    try:
        (alphabet, message_class), text = read_coding(coding), data[start:]
        if coding == 0 or (alphabet is Alphabet.GSM and default_alphabet == PACKED):
            text = from_customer(default_alphabet, text, start)
        return read_content(alphabet, message_class, data[:start], text)
    except ValueError as error:
        raise Rejection(Status.SUBMITFAIL, f"unreadable content: {error}") from None


def _expiry(validity: str, now: datetime) -> datetime:
    try:
        expires_at = _time(validity, now)
    except ValueError:
        raise Rejection(Status.INVEXPIRY, f"the validity_period {validity!r}") from None
    if expires_at < now:
        raise Rejection(Status.INVEXPIRY)
    return expires_at


def _time(text: str, now: datetime) -> datetime:
    if not (match := _TIME.fullmatch(text)) or int(match[3]) > 48:
        raise ValueError(text)
    digits, tenths, quarters, sign = match.groups()
    year, month, day, hour, minute, second = (int(digits[at : at + 2]) for at in range(0, 12, 2))
    if sign == "R":
        # A month is over the maximum whatever its length.
        days = year * 365 + month * 30 + day
        return now + timedelta(days=days, hours=hour, minutes=minute, seconds=second)
    local = datetime(2000 + year, month, day, hour, minute, second, int(tenths) * 100_000, UTC)
    return local - timedelta(minutes=15 * int(sign + quarters))
