"""A group of incoming messages in one transaction: lock, load, read, decide in order, write."""

from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from msgspec import Struct
from msgspec.structs import replace

from billing.decision import Spent
from engine.catalogue.live import Revision
from engine.core import Core, Transaction
from engine.database import revisions
from engine.gateways.adapter import Incoming, Reply
from engine.inbound import loops, recent, repeats, store
from engine.inbound.accounts import complete
from engine.inbound.case import Account, Case, Decision, Outcome, Recent, Stock
from engine.inbound.decision import decide_message
from engine.inbound.readings import Readings, Route
from engine.inbound.repeats import Identity
from engine.records import subscribers
from engine.runtime import metrics
from engine.sms.content import Fetched

# A STOP dated further ahead would shut its sender out for that long.
_CLOCK_SKEW = timedelta(hours=24)
_LEASE_SLACK = timedelta(seconds=10)
_NOTHING = Spent()

_LEASE = """
    WITH taken AS (INSERT INTO leases VALUES ($1, $2) ON CONFLICT DO NOTHING)
    SELECT until FROM leases WHERE key = $1
"""


class Arrival(Struct, frozen=True):
    gateway: str
    message: Incoming
    # On its second time through, with the id that the content server was told:
    fetched: Fetched | None = None
    message_id: int | None = None


class Fetch(Struct, frozen=True):
    """The message is leased to whoever gets this, to come back with its content."""

    message_id: int
    keyword: str
    args: str
    url: str
    timeout_seconds: float


class Leased(Struct, frozen=True):
    """Its content is being fetched for an earlier try."""


Handled = Reply | Fetch | Leased | None


async def commit_messages(
    core: Core, arrivals: Sequence[Arrival], make_way: Callable[[], None]
) -> list[Handled]:
    async with core.transaction(for_callbacks=True) as tx:
        if tx.revision.past.gateways:
            present = tx.revision.past.present_gateway
            arrivals = [replace(each, gateway=present(each.gateway)) for each in arrivals]
        identities = [
            repeats.identify(tx.revision, each.gateway, each.message) for each in arrivals
        ]
        msisdns = [each.message.msisdn for each in arrivals]
        readings = Readings(tx.revision, [(each.gateway, each.message) for each in arrivals])
        known = await subscribers.lock_numbers(tx, msisdns)
        glance_at = [known[msisdn] for msisdn in readings.numbers_to_glance_at()]
        loaded = await repeats.load(tx, list(known.values()), identities, glance_at)
        if erased := await repeats.of_erased_numbers(tx, msisdns, identities, loaded):
            await tx.sql.execute("ROLLBACK; BEGIN")  # taking their locks has enrolled them again
        else:
            accounts = {
                msisdn: Account(each, each in loaded.blocked, loaded.spent.get(each, _NOTHING))
                for msisdn, each in known.items()
            }
            senders = [accounts[msisdn] for msisdn in msisdns]
            routes = await readings.finish(tx, senders, loaded.glances)
            group = _Group(tx, loaded, senders)
            answers = await group.decide(arrivals, identities, routes)
            make_way()
            await group.writes.save()
    if erased:
        others = [each for at, each in enumerate(arrivals) if at not in erased]
        theirs = iter(await commit_messages(core, others, make_way) if others else ())
        return [None if at in erased else next(theirs) for at in range(len(arrivals))]
    for labels, count in group.outcomes.items():
        metrics.INCOMING.labels(*labels).inc(count)
    return answers


class _Group:
    def __init__(self, tx: Transaction, loaded: store.Loaded, senders: list[Account]) -> None:
        """`senders` has each message's account."""
        self._tx = tx
        self._answered = loaded.answered
        self._ids = iter(loaded.new_ids)
        self._senders = senders
        self._stock: Stock = {}
        self._twins: dict[tuple[bytes, datetime], str] = {}
        self.writes = store.Writes(tx)
        self.outcomes: Counter[tuple[str, str]] = Counter()

    async def decide(
        self, arrivals: Sequence[Arrival], identities: list[Identity], routes: list[Route]
    ) -> list[Handled]:
        tx, senders = self._tx, self._senders
        first_sent_at = min(filter(None, (each.message.sent_at for each in arrivals)), default=None)
        any_is_late = await self._sent_under(first_sent_at) is not None
        requests = zip(senders, (request for _, request in routes), strict=True)
        self._stock = await complete(tx, requests, any_is_late=any_is_late)
        if twin_keys := [each.twin_key for each in identities if each.twin_key]:
            owners = [each.subscriber_id for each in senders]
            self._twins = await repeats.replies_by_text_and_time(tx, owners, twin_keys)
        return [
            await self._take(*each, any_is_late=any_is_late)
            for each in zip(arrivals, identities, routes, senders, strict=True)
        ]

    async def _take(
        self,
        arrival: Arrival,
        identity: Identity,
        found: Route,
        account: Account,
        *,
        any_is_late: bool,
    ) -> Handled:
        tx = self._tx
        is_borrowed = identity.clashes_with(self._answered.get(identity.retry_key))
        key = identity.spare_key if is_borrowed else identity.retry_key
        if repeat := self._answered.get(key):
            self.outcomes[arrival.gateway, "repeat"] += 1
            return repeat.reply
        message = _with_believable_time(arrival.message, tx.now)
        case = Case(
            arrival.message_id or next(self._ids),
            message,
            *found,
            has_borrowed_id=is_borrowed,
            fetched=arrival.fetched,
            sent_under=await self._sent_under(message.sent_at) if any_is_late else None,
        )
        twin_key = identity.twin_key
        if twin_key in self._twins:  # free: the gateway may deliver, and bill, both answers
            decision = Decision(Outcome.REPEAT, reply=self._twins[twin_key])
        else:
            decision = decide_message(case, account, self._stock, tx.revision, tx.now)
        if decision.outcome is Outcome.NEEDS_CONTENT:
            if waiting := await self._lease(identity, case.message_id, decision):
                return waiting
            case = replace(
                case, fetched=Fetched(failure="The node that was fetching it fell silent.")
            )
            decision = decide_message(case, account, self._stock, tx.revision, tx.now)
        if case.fetched:
            await tx.sql.execute("DELETE FROM leases WHERE key = $1", identity.spare_key)
        reply_id = next(self._ids)
        if loops.may_be_silenced(decision):
            await self._watch_for_a_loop(case, account, decision, reply_id)
        origin = store.Origin(arrival.gateway, key, identity.fingerprint)
        reply = self.writes.add(origin, account, case, decision, reply_id)
        if key:
            self._answered[key] = store.Answered(identity.fingerprint, reply)
        if twin_key:
            self._twins[twin_key] = decision.reply
        self.outcomes[arrival.gateway, decision.outcome] += 1
        return reply

    async def _sent_under(self, sent_at: datetime | None) -> Revision | None:
        """The catalogue of that time, if it is not today's."""
        revision = await revisions.in_force_at(self._tx.sql, self._tx.revision, sent_at)
        return None if revision is self._tx.revision else revision

    async def _watch_for_a_loop(
        self, case: Case, account: Account, decision: Decision, reply_id: int
    ) -> None:
        if account.recent is None:
            await recent.load(self._tx, self._senders)
        loops.silence_if_repeated(case, account, decision, self._tx.now)
        if decision.reply and account.recent is not None:
            account.recent.append(Recent(reply_id, self._tx.now, True, 0, decision.reply, ""))

    async def _lease(
        self, identity: Identity, message_id: int, decision: Decision
    ) -> Fetch | Leased | None:
        """None if an earlier try's lease has run out: the server is not asked twice."""
        tx, name = self._tx, decision.service or ""
        keyword = tx.catalogue.keywords[name]
        seconds = keyword.content_timeout_seconds
        if identity.retry_key:
            until = tx.now + timedelta(seconds=seconds) + _LEASE_SLACK
            if earlier := await tx.sql.fetchval(_LEASE, identity.spare_key, until):
                return Leased() if tx.now < earlier else None
        return Fetch(message_id, name, decision.args, keyword.content_url or "", seconds)


async def known_among(tx: Transaction, gateway: str, messages: list[Incoming]) -> list[Incoming]:
    identities = [repeats.identify(tx.revision, gateway, each) for each in messages]
    answered = (await repeats.load(tx, [], identities)).answered
    return [
        each for each, its in zip(messages, identities, strict=True) if its.retry_key in answered
    ]


def _with_believable_time(message: Incoming, now: datetime) -> Incoming:
    is_far_ahead = message.sent_at and message.sent_at > now + _CLOCK_SKEW
    return replace(message, sent_at=None) if is_far_ahead else message
