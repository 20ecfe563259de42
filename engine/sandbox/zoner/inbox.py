"""The messages that wait at Zoner until its customer asks for them."""

from collections import defaultdict
from collections.abc import Iterator

from msgspec import Struct

from engine.sandbox import carrier
from engine.sandbox.network import Sms

_LISTED = 50


class _Row(Struct):
    id: str
    line: str
    sms: Sms
    is_read: bool = False


class Inbox:
    def __init__(self, ids: Iterator[str]) -> None:
        self._ids = ids
        self._rows: defaultdict[str, list[_Row]] = defaultdict(list)
        self._reference = 0

    def add(self, msisdn: str, sms: Sms) -> None:
        is_unicode = any(ord(character) > 0xFF for character in sms.text)
        parts = carrier.split(sms.text, is_unicode)
        sms.parts = len(parts)
        self._reference = (self._reference + 1) % 256
        head = f"{msisdn}:{sms.other_party}:{4 if is_unicode else 1}:{int(sms.at.timestamp())}"
        for place, part in enumerate(parts, 1):
            udh = f"0003{self._reference:02X}{sms.parts:02X}{place:02X}" if sms.parts > 1 else ""
            text = part.encode("utf-16-be").hex().upper() if is_unicode else part
            row_id = next(self._ids)
            sms.id = sms.id or row_id
            self._rows[sms.other_party].append(_Row(row_id, f"{row_id}:{head}:{udh}:{text}", sms))

    def read(self, number: str, wanted: str) -> bytes:
        """`wanted` is an id, `list` for the latest, or empty for the unread."""
        rows = self._rows.get(number, [])
        if wanted == "list":
            rows = rows[-_LISTED:]
        else:
            rows = [row for row in rows if (row.id == wanted if wanted else not row.is_read)]
        for row in rows:
            row.is_read = row.sms.is_reported = True
        return "\n".join(row.line for row in rows).encode("latin-1", "replace")
