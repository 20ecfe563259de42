"""Every report on a range of days, by its name."""

from collections.abc import AsyncIterator, Sequence
from typing import Literal

from engine.core import Core
from engine.errors import Refusal, phrase
from engine.finance import donors, downloads, insights, itemised, reports
from engine.finance.periods import Period

Kind = Literal[
    "billing",
    "entries",
    "journal",
    "payout",
    "subscribers",
    "donors",
    "retention",
    "leaving",
    "words",
]

_UNGROUPED = {
    "journal": reports.journal,
    "payout": reports.payout,
    "subscribers": reports.subscribers,
}


async def open_report(
    core: Core,
    kind: Kind,
    period: Period,
    form: str,
    group_by: str | None = None,
    progress: itemised.Progress = lambda _: None,
    only: Sequence[str] = (),
) -> AsyncIterator[bytes]:
    downloads.check_format(form)
    if kind == "billing":
        return downloads.stream(
            await reports.billing(
                core, period, reports.parse_grouping(group_by), reports.parse_filters(only)
            ),
            form,
        )
    if group_by is not None or only:
        raise Refusal(phrase("Only the billing report can be grouped or filtered."))
    if kind == "entries":
        return itemised.stream(core, period, form, progress)
    if kind == "donors":
        return donors.report(core, period, form)
    if kind == "retention" or kind == "leaving" or kind == "words":
        return downloads.stream(await insights.report(core, kind, period), form)
    return downloads.stream(await _UNGROUPED[kind](core, period), form)
