"""The billing report, for the CLI and the API."""

import re
from datetime import date

from billing import report_store
from billing.report import Report, summarise
from engine.core import Core
from engine.errors import Refusal


def parse_day(name: str, text: str) -> date:
    try:
        if re.fullmatch(r"2[0-9]{3}-[0-9]{2}-[0-9]{2}", text):
            return date.fromisoformat(text)
    except ValueError:
        pass
    raise Refusal(f"{name} must be a day written like 2026-12-31, not {text[:40]!r}.")


async def billing_report(core: Core, first_day: date, last_day: date) -> Report:
    if first_day > last_day:
        raise Refusal(f"The first day, {first_day}, is after the last, {last_day}.")
    async with core.database.patient() as sql:
        sums = await report_store.sums(sql, first_day, last_day)
    return summarise(sums, first_day, last_day, core.revision.catalogue.timezone)
