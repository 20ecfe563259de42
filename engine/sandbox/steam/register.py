"""The gateway's own register of who is on each push service. It reads texts its own way."""

import unicodedata
from datetime import datetime, timedelta

from engine.sandbox.steam.setup import Setup


def words(text: str) -> list[str]:
    plain = unicodedata.normalize("NFC", text).upper()
    return "".join(" " if unicodedata.category(c)[0] in "PC" else c for c in plain).split()


def begins_with(text: list[str], phrase: str) -> bool:
    wanted = words(phrase)
    return text[: len(wanted)] == wanted


class Register:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._active_from: dict[tuple[str, str], datetime] = {}

    def add(self, client_id: str, msisdn: str, active_from: datetime) -> None:
        self._active_from[client_id, msisdn] = active_from

    def remove(self, client_id: str, msisdn: str) -> bool:
        return self._active_from.pop((client_id, msisdn), None) is not None

    def active_from(self, client_id: str, msisdn: str) -> datetime | None:
        return self._active_from.get((client_id, msisdn))

    def hear(self, msisdn: str, shortcode: str, text: str, now: datetime) -> list[str]:
        """Joins or leaves, and gives the replies that the gateway sends by itself."""
        said = words(text)
        services = {k: s for k, s in self._setup.services.items() if s.shortcode == shortcode}
        is_stop = any(
            begins_with(said[at:], phrase) for phrase in self._setup.stop_words for at in (0, 1)
        )
        starts = range(len(said) if is_stop else 1)
        named = [
            client_id
            for client_id, service in services.items()
            if any(begins_with(said[at:], word) for word in service.join_words for at in starts)
        ]
        if is_stop:
            replies = [services[k].goodbye for k in named or services if self.remove(k, msisdn)]
        else:
            replies = [services[client_id].welcome for client_id in named]
            for client_id in named:
                window = timedelta(seconds=services[client_id].activation_seconds)
                self.add(client_id, msisdn, now + window)
        return [reply for reply in replies if reply]
