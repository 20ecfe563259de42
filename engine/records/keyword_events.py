"""What has been done to keywords by hand. Each node keeps it with the catalogue, in memory."""

from collections import defaultdict
from datetime import datetime

from engine.catalogue.rounds import Event, Kind, Rounds
from engine.core import Transaction

# It is public so that it can be part of the one statement that every group of texts loads with.
LAST_ID = "SELECT coalesce(max(id), 0) FROM keyword_events"


async def catch_up(tx: Transaction, last_id: int | None = None) -> None:
    """Brings `tx.revision.rounds` up to date. Give `LAST_ID` if you have just read it."""
    last_id = await tx.sql.fetchval(LAST_ID) if last_id is None else last_id
    if last_id == tx.revision.last_keyword_event:
        return
    events = defaultdict[str, list[Event]](list)
    for row in await tx.sql.fetch("SELECT * FROM keyword_events ORDER BY id"):
        events[row["keyword"]].append(Event(Kind(row["kind"]), row["round"], row["at"]))
    tx.revision.rounds = {name: Rounds(its) for name, its in events.items()}
    tx.revision.last_keyword_event = last_id


async def add(
    tx: Transaction, keyword: str, kind: Kind, round_number: int, at: datetime | None = None
) -> None:
    """The transaction must run alone, so that no text is being decided meanwhile."""
    query = "INSERT INTO keyword_events (keyword, kind, round, at) VALUES ($1, $2, $3, $4)"
    await tx.sql.execute(query, keyword, kind, round_number, at or tx.now)
    tx.leave_mark()
