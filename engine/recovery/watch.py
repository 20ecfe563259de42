"""Each node's job, every second: it keeps the evidence ready, and uses it after a failover."""

from operator import itemgetter

import msgspec
import structlog

from engine.core import Core, Topic, Transaction
from engine.database import timeline
from engine.database.witness import Redo
from engine.errors import Unavailable
from engine.operations import gap, hold, replication
from engine.outbound import pushes
from engine.recovery import parked_reports, withdrawals
from engine.recovery.verdict import Failover, Verdict, first_after, is_lost, judge
from engine.staff import audit

_log = structlog.get_logger()

# Clears the marks that no failover would be compared with any more.
_CLEAR_MARKS = """
    DELETE FROM commit_marks WHERE ctid = ANY(ARRAY(
        SELECT ctid FROM commit_marks WHERE at < $1 FOR UPDATE SKIP LOCKED))
"""

# The latest failovers, oldest first.
_FAILOVERS = "SELECT * FROM (SELECT * FROM failovers ORDER BY id DESC LIMIT 10) f ORDER BY id"

# Notes the time of the last commit that a node misses, if any, and that the node $2 is done.
_TESTIFY = """
    UPDATE failovers SET is_witnessed = true, unheard_nodes = array_remove(unheard_nodes, $2),
        lost_until = greatest(lost_until, $3)
    WHERE id = $1
"""

# A node that has stopped properly has nothing more to say, and is not waited for.
_LEAVE = "UPDATE commit_marks SET node = NULL WHERE node = $1"


async def watch_for_failover(core: Core) -> bool:
    async with core.transaction() as tx:
        tx.leave_mark()  # so that even a quiet node can tell how far behind a standby was
        await tx.sql.execute(_CLEAR_MARKS, tx.now - 2 * timeline.COMPARED)
        await tx.sql.execute(timeline.NOTE_MOVE)
        core.witness.has_standby = await replication.note(tx.sql)
    if tx.timeline.epoch and (core.witness.has_news or tx.timeline.is_undecided):
        has_news, core.witness.has_news = core.witness.has_news, False
        try:
            await _recover(core, has_news=has_news)
        except BaseException:
            core.witness.has_news = True
            raise
    core.witness.forget_redos(before=tx.now - gap.WITHDRAWALS_KEPT)
    await withdrawals.expire(core, tx.now - gap.WITHDRAWALS_KEPT)
    return False


async def leave(core: Core) -> None:
    async with core.transaction() as tx:
        await tx.sql.execute(_LEAVE, core.witness.node)


async def _recover(core: Core, *, has_news: bool) -> None:
    """The STOPs come first, since our testimony may let sending go on."""
    async with core.transaction() as tx:
        failovers = await _failovers(tx)
    await withdrawals.enter_again(core, failovers)
    redos = core.witness.redos() if has_news else []
    if lost := [redo for mark, redo in redos if is_lost(mark, failovers)]:
        # Writing back takes time, in which no other node may conclude that nothing was lost.
        await _testify(core, failovers, is_done=False)
        await _decide(core)
        await _write_back(lost)
    await _testify(core, failovers, is_done=True)
    # At the verdict too, for a report that was being parked just as its message came back.
    if await _decide(core) or has_news:
        await _match_parked_reports(core, failovers)


async def _write_back(redos: list[Redo]) -> None:
    for redo in redos:
        try:
            await redo.work()
        except Unavailable:
            raise
        except Exception:  # its reports will be flagged as unknown; the rest can still be saved
            _log.exception("redo_failed")


async def _match_parked_reports(core: Core, failovers: list[Failover]) -> None:
    lately = core.clock.now() - gap.WITHDRAWALS_KEPT  # no node remembers anything older
    if gaps := [each.last_mark_at for each in failovers if each.noticed_at > lately]:
        await parked_reports.match_again(core, since=min(gaps) - timeline.COMPARED)


async def _failovers(tx: Transaction) -> list[Failover]:
    return [msgspec.convert(dict(row), Failover) for row in await tx.sql.fetch(_FAILOVERS)]


async def _testify(core: Core, failovers: list[Failover], *, is_done: bool) -> None:
    """Says what we miss. Until `is_done`, the verdict still waits for us."""
    said = []
    for node, marks, is_complete in core.witness.testimonies():
        failover = first_after(marks[0], failovers)
        if failover is None or not any(map(failover.can_judge, marks)):
            continue
        lost_until = max((mark.at for mark in marks if failover.has_lost(mark)), default=None)
        if is_complete or lost_until:  # half a memory can show a loss, but not that there was none
            said.append((failover.id, node if is_done else None, lost_until))
    said.sort(key=itemgetter(0))  # so that no two nodes deadlock
    async with core.transaction() as tx:
        await tx.sql.executemany(_TESTIFY, said)


async def _decide(core: Core) -> bool:
    """Tells whether a verdict was due."""
    async with core.transaction() as tx:
        if all(judge(each, tx.now) == each.verdict for each in await _failovers(tx)):
            return False
    cancelled_pushes = []
    async with core.transaction(alone=True) as tx:
        is_undecided = False
        for failover in await _failovers(tx):
            verdict = judge(failover, tx.now)
            is_undecided |= verdict is None
            if verdict and verdict != failover.verdict:
                cancelled_pushes += await _carry_out(tx, failover, verdict)
        await tx.sql.execute("UPDATE timeline SET is_undecided = $1", is_undecided)
        await tx.notify(Topic.OUTBOX)
    for push_id in cancelled_pushes:  # a little at a time, since texts have waited for the above
        await pushes.empty_queue(core, push_id)
    return True


async def _carry_out(tx: Transaction, failover: Failover, verdict: Verdict) -> list[int]:
    """Gives the pushes that it has cancelled."""
    await tx.sql.execute("UPDATE failovers SET verdict = $2 WHERE id = $1", failover.id, verdict)
    if verdict is Verdict.WHOLE:
        await audit.record(tx, "failed over", "nothing was lost")
        _log.info("failover_lost_nothing")
        return []
    await hold.after_failover(tx, failover.last_mark_at)
    precautions = await gap.take_precautions(tx, failover.last_mark_at, leave_pushed=True)
    done = msgspec.structs.asdict(precautions)
    await audit.record(tx, "failed over", ", ".join(f"{key}: {done[key]}" for key in done))
    _log.warning("failover_precautions_taken", **done)
    return precautions.cancelled_pushes
