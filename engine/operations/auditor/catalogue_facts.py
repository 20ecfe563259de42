"""What every revision of the catalogue said, as tables that a check can join."""

import re
from collections.abc import Iterator
from typing import Any
from zoneinfo import ZoneInfo

import msgspec

from engine.catalogue.model import Catalogue
from engine.catalogue.reading import Reading
from engine.database.pool import Sql

_COLUMNS = {
    "then_settings": "revision int, zone text, per_charge int, per_month int, per_day int",
    "then_services": """
        revision int, is_channel bool, name text, shortcode text, words text[], price_cents int,
        needs_ok_above int, confirm_minutes int, confirm bool, reconfirm_after_messages int,
        max_per_day int, max_per_week int, max_per_month int, opens_at timestamptz,
        closes_at timestamptz, max_per_subscriber int, is_vote bool, monthly_retries int,
        series_every_days int, monthly_text text""",
    "then_shortcodes": "revision int, shortcode text, price_cents int",
    # The plainest requests to leave, which nobody could read otherwise.
    "then_stop_texts": "revision int, shortcode text, text text, channel text",
}


class Facts:
    def __init__(self, catalogues: dict[int, Catalogue]) -> None:
        rows: dict[str, list[dict[str, Any]]] = {table: [] for table in _COLUMNS}
        for number, catalogue in catalogues.items():
            for table, row in _rows(catalogue):
                rows[table].append({"revision": number, **row})
        self._tables = {table: msgspec.json.encode(its).decode() for table, its in rows.items()}

    @classmethod
    async def load(cls, sql: Sql) -> "Facts":
        rows = await sql.fetch("SELECT revision, source FROM catalogue_revisions")
        return cls({revision: Reading(source).catalogue for revision, source in rows})

    def needed_by(self, query: str) -> tuple[list[str], list[str]]:
        """The tables that it names, for a WITH clause, and their arguments."""
        names = [table for table in _COLUMNS if table in query]
        tables = (
            f"{name} AS MATERIALIZED (SELECT * FROM json_to_recordset(${at}) t ({_COLUMNS[name]}))"
            for at, name in enumerate(names, 1)
        )
        return list(tables), [self._tables[each] for each in names]


def _rows(catalogue: Catalogue) -> Iterator[tuple[str, dict[str, Any]]]:
    limits = catalogue.limits
    yield (
        "then_settings",
        {
            "zone": catalogue.timezone,
            "per_charge": limits.per_charge_cents,
            "per_month": limits.per_month_cents,
            "per_day": limits.per_day_cents,
        },
    )
    for number, shortcode in catalogue.shortcodes.items():
        yield "then_shortcodes", {"shortcode": number, "price_cents": shortcode.price_cents}
        for text, channel in _stop_texts(catalogue, number):
            yield "then_stop_texts", {"shortcode": number, "text": text, "channel": channel}
    keys = re.findall(r"(\w+) [\w\[\]]+", _COLUMNS["then_services"])
    for is_channel, services in ((False, catalogue.keywords), (True, catalogue.channels)):
        for name, service in services.items():
            row = {key: getattr(service, key) for key in keys if hasattr(service, key)}
            row |= {"is_channel": is_channel, "name": name}
            row["words"] = [word.lower() for word in service.words]
            row["needs_ok_above"] = catalogue.shortcodes[service.shortcode].confirm_above_cents
            row["is_vote"] = bool(getattr(service, "choices", ()))
            for key in ("opens_at", "closes_at"):
                if (moment := row.get(key)) and moment.tzinfo is None:
                    row[key] = moment.replace(tzinfo=ZoneInfo(catalogue.timezone))
            yield "then_services", row


def _stop_texts(catalogue: Catalogue, shortcode: str) -> Iterator[tuple[str, str | None]]:
    for stop in map(str.lower, catalogue.stop_words):
        yield stop, None
        for name, channel in catalogue.channels.items():
            for word in channel.words if channel.shortcode == shortcode else ():
                yield f"{stop} {word.lower()}", name
                yield f"{word.lower()} {stop}", name
