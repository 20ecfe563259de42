"""What came of a push: who got it, and why the others did not."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Literal

from msgspec import Struct

from engine.database.pool import Sql

Reach = Literal["somebody", "nobody", "unknown"]

OPEN = ("scheduled", "sending", "paused")
_GLANCE = 500

# A push's messages, by what became of them.
_TALLY = "SELECT state, reason, count(*) FROM messages WHERE push_id = $1 GROUP BY 1, 2"

# The same of each push's first messages, since a list cannot read a million for every row.
# With a plain equality, the planner could read the index of subscribers instead.
_GLANCES = f"""
    SELECT id, state, reason, count(*) FROM unnest($1::bigint[]) AS p (id), LATERAL (
        SELECT state, reason FROM messages WHERE push_id BETWEEN p.id AND p.id
        ORDER BY push_id, subscriber_id LIMIT {_GLANCE}) m
    GROUP BY 1, 2, 3
"""


class Group(Struct, frozen=True):
    """So many messages are in this state for this reason."""

    state: str
    reason: str | None
    count: int

    @property
    def is_missed(self) -> bool:
        """It is certain that they did not get it."""
        return self.state in ("failed", "cancelled") or self.reason == "not_sent"

    @property
    def is_unknown(self) -> bool:
        return self.state in ("in_doubt", "expired") and not self.is_missed


class Result(Struct, frozen=True):
    messages: dict[str, int]
    reach: Reach
    not_reached: list[Group]
    unconfirmed: list[Group]


async def of(sql: Sql, push_id: int, state: str) -> Result:
    groups = [Group(*row) for row in await sql.fetch(_TALLY, push_id)]
    groups.sort(key=lambda group: (-group.count, group.state, group.reason or ""))
    messages = Counter[str]()
    for group in groups:
        messages[group.state] += group.count
    return Result(
        messages=dict(messages),
        reach=_reach(state, groups),
        not_reached=[group for group in groups if group.is_missed],
        unconfirmed=[group for group in groups if group.is_unknown],
    )


async def reaches(sql: Sql, states: dict[int, str]) -> dict[int, Reach]:
    """Of pushes, given with their states. One whose first messages all missed is `unknown`."""
    groups: dict[int, list[Group]] = {push_id: [] for push_id in states}
    for push_id, *group in await sql.fetch(_GLANCES, list(states)):
        groups[push_id].append(Group(*group))
    return {
        push_id: _reach(states[push_id], seen, is_whole=_total(seen) < _GLANCE)
        for push_id, seen in groups.items()
    }


def _total(groups: Iterable[Group]) -> int:
    return sum(group.count for group in groups)


def _reach(state: str, groups: Sequence[Group], *, is_whole: bool = True) -> Reach:
    if any(group.state == "delivered" for group in groups):
        return "somebody"
    is_over = is_whole and state not in OPEN
    return "nobody" if is_over and all(group.is_missed for group in groups) else "unknown"
