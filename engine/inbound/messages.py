"""A group of incoming texts in one transaction: lock, load, read, decide in order, write."""

from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import partial

from msgspec import Struct
from msgspec.structs import replace

from billing.decision import Spent
from engine.catalogue.live import Revision
from engine.catalogue.matching import KeywordRequest, OkRequest, Request, StopRequest
from engine.consent.withdrawals import ByText
from engine.core import Core, Transaction
from engine.database import revisions, timeline
from engine.database.witness import Redo
from engine.errors import flat_phrase
from engine.gateways.adapter import Incoming, Reply
from engine.inbound import loops, lost_texts, recent, repeats, store
from engine.inbound.accounts import complete
from engine.inbound.case import Account, Case, Decision, Outcome, Recent, Stock
from engine.inbound.decision import decide_message
from engine.inbound.fetching import Fetch, wanted_for
from engine.inbound.leases import Leases
from engine.inbound.readings import Reading, Readings
from engine.inbound.repeats import Identity
from engine.records import subscribers
from engine.runtime import metrics
from engine.sms.content import Fetched

# A timestamp more than this far in the future is ignored. A STOP that was dated next year would
# undo every join until then.
_CLOCK_SKEW = timedelta(hours=24)
_LEASE_SLACK = timedelta(seconds=10)
_NOTHING = Spent()
_NEVER_FETCHED = Fetched(failure=flat_phrase("The node that was fetching it fell silent."))


class Arrival(Struct, frozen=True):
    gateway: str
    message: Incoming
    # On its second time through, with the id that the content server was told:
    fetched: Fetched | None = None
    message_id: int | None = None
    read_as: StopRequest | None = None  # for one that a failover lost, and that is entered again


class Leased(Struct, frozen=True):
    """It must be offered again shortly. Usually its content is being fetched for an earlier try."""


Handled = Reply | Fetch | Leased | None  # None: committed, with no reply to put in our answer


async def commit_messages(
    core: Core, arrivals: Sequence[Arrival], make_way: Callable[[], None]
) -> list[Handled]:
    """One transaction for a group of texts. Each is decided as if those before it had committed."""
    async with core.transaction(for_callbacks=True) as tx:
        group = _Group(tx, arrivals)
        await group.lock_and_load()
        if erased := await group.retries_of_erased_texts():
            # Locking a number adds its row, which would store an erased number again. So undo
            # that, and begin an empty transaction for the COMMIT that ends this block.
            await tx.sql.execute("ROLLBACK; BEGIN")
        else:
            handled = await group.decide()
            make_way()
            await group.leases.save(tx)
            await group.writes.save()
            _guard_against_failover(core, tx, group.writes.written)
    if erased:
        return await _commit_without(core, arrivals, erased, make_way)
    for labels, count in group.outcomes.items():
        metrics.INCOMING.labels(*labels).inc(count)
    return handled


def _guard_against_failover(core: Core, tx: Transaction, texts: list[store.Written]) -> None:
    tx.leave_mark(
        Redo(partial(lost_texts.write_again, core, texts, tx.now, tx.revision), len(texts))
    )
    for text in texts:
        if text.decision.stops and isinstance(wish := text.case.request, StopRequest):
            message = text.case.message
            tx.spool_withdrawal(ByText(text.exchange.gateway, message, wish), message.msisdn)


async def _commit_without(
    core: Core, arrivals: Sequence[Arrival], left_out: set[int], make_way: Callable[[], None]
) -> list[Handled]:
    """Those at the places `left_out` get no reply, and leave no trace."""
    others = [each for at, each in enumerate(arrivals) if at not in left_out]
    handled = iter(await commit_messages(core, others, make_way) if others else ())
    return [None if at in left_out else next(handled) for at in range(len(arrivals))]


class _Group:
    """Its lists have an element for each text, in the order of their arrival."""

    def __init__(self, tx: Transaction, arrivals: Sequence[Arrival]) -> None:
        if tx.revision.past.gateways:  # one may have been renamed while the text was queued
            present = tx.revision.past.present_gateway
            arrivals = [replace(each, gateway=present(each.gateway)) for each in arrivals]
        self._tx = tx
        self._arrivals = arrivals
        self._msisdns = [each.message.msisdn for each in arrivals]
        self._identities = [repeats.identify(tx.revision, a.gateway, a.message) for a in arrivals]
        self._reader = Readings(tx.revision, [(a.gateway, a.message) for a in arrivals])
        self._any_is_late = False  # sent under an earlier catalogue
        self._failed_over_at: datetime | None = None  # only while its verdict is awaited
        self._stock: Stock = {}
        self._twins: dict[tuple[bytes, datetime], str] = {}  # replies, by `Identity.twin_key`
        self.writes = store.Writes(tx)
        self.outcomes: Counter[tuple[str, str]] = Counter()  # by gateway and outcome, for metrics

    async def lock_and_load(self) -> None:
        """What every text needs. Texts from one number share an account."""
        ids = await subscribers.lock_numbers(self._tx, self._msisdns)
        glance_at = [ids[msisdn] for msisdn in self._reader.numbers_to_glance_at()]
        loaded = await repeats.load(self._tx, list(ids.values()), self._identities, glance_at)
        accounts = {
            msisdn: Account(owner, owner in loaded.blocked, loaded.spent.get(owner, _NOTHING))
            for msisdn, owner in ids.items()
        }
        self._loaded = loaded
        self.leases = Leases(loaded.leases)
        self._new_ids = iter(loaded.new_ids)
        self._accounts = [accounts[msisdn] for msisdn in self._msisdns]

    async def retries_of_erased_texts(self) -> set[int]:
        """Their places in the group."""
        return await repeats.of_erased_numbers(
            self._tx, self._msisdns, self._identities, self._loaded
        )

    async def decide(self) -> list[Handled]:
        readings = await self._reader.finish(self._tx, self._accounts, self._loaded.glances)
        for at, arrival in enumerate(self._arrivals):
            if arrival.read_as:
                shortcode, _ = readings[at]
                readings[at] = shortcode, arrival.read_as
        await self._load_the_rest(readings)
        texts = zip(self._arrivals, self._identities, readings, self._accounts, strict=True)
        return [await self._handle(*each) for each in texts]

    async def _load_the_rest(self, readings: list[Reading]) -> None:
        """What only some texts need, now that we know what each asks for."""
        tx, sent_times = self._tx, (each.message.sent_at for each in self._arrivals)
        first_sent_at = min(filter(None, sent_times), default=None)
        self._any_is_late = await self._sent_under(first_sent_at) is not None
        requests = zip(self._accounts, (request for _, request in readings), strict=True)
        self._stock = await complete(tx, requests, any_is_late=self._any_is_late)
        if twin_keys := [each.twin_key for each in self._identities if each.twin_key]:
            owners = [each.subscriber_id for each in self._accounts]
            self._twins = await repeats.replies_by_text_and_time(tx, owners, twin_keys)
        if tx.timeline.is_undecided:
            self._failed_over_at = await timeline.last_noticed_at(tx.sql)

    async def _handle(
        self, arrival: Arrival, identity: Identity, reading: Reading, account: Account
    ) -> Handled:
        """Gives a retry its earlier answer, and decides any other text. `repeats` has the keys."""
        answered = self._loaded.answered
        has_borrowed_id = identity.clashes_with(answered.get(identity.retry_key))
        key = identity.spare_key if has_borrowed_id else identity.retry_key
        if earlier := answered.get(key):
            self.outcomes[arrival.gateway, "repeat"] += 1
            return earlier.reply
        message = _with_believable_time(arrival.message, self._tx.now)
        shortcode, request = reading
        if self._must_await_verdict(message, request):
            return Leased()
        case = Case(
            message_id=arrival.message_id or next(self._new_ids),
            message=message,
            shortcode=shortcode,
            request=request,
            has_borrowed_id=has_borrowed_id,
            fetched=arrival.fetched,
            sent_under=await self._sent_under(message.sent_at) if self._any_is_late else None,
        )
        decision = self._decision_on(case, identity, account)
        if decision.outcome is Outcome.NEEDS_CONTENT:
            if waiting := self._lease(identity, case, decision):
                return waiting
            case = replace(case, fetched=_NEVER_FETCHED)
            decision = self._decision_on(case, identity, account)
        origin = store.Origin(arrival.gateway, key, identity.fingerprint)
        return await self._keep(origin, identity, account, case, decision)

    def _must_await_verdict(self, message: Incoming, request: Request) -> bool:
        """After a failover. An older text may have an answer that is yet to be written back."""
        if self._failed_over_at is None or isinstance(request, StopRequest):
            return False
        is_older = message.sent_at is None or message.sent_at < self._failed_over_at
        return is_older or self._may_be_spent(request)

    def _may_be_spent(self, request: Request) -> bool:
        """Whether it needs a code, a cap's room or a question, which a failover may give back."""
        if isinstance(request, KeywordRequest):
            keyword = self._tx.catalogue.keywords[request.name]
            return bool(keyword.code_pool or keyword.max_per_subscriber)
        return isinstance(request, OkRequest)

    def _decision_on(self, case: Case, identity: Identity, account: Account) -> Decision:
        if identity.twin_key in self._twins:  # free: the gateway may deliver, and bill, both
            return Decision(Outcome.REPEAT, reply=self._twins[identity.twin_key])
        return decide_message(case, account, self._stock, self._tx.revision, self._tx.now)

    async def _keep(
        self,
        origin: store.Origin,
        identity: Identity,
        account: Account,
        case: Case,
        decision: Decision,
    ) -> Reply | None:
        """Adds it to the writes, and to what a retry later in this same group will find."""
        if case.fetched:
            self.leases.end(identity.spare_key)
        reply_id = next(self._new_ids)
        if loops.may_be_silenced(decision):
            await self._watch_for_a_loop(case, account, decision, reply_id)
        reply = self.writes.add(origin, account, case, decision, reply_id)
        if origin.retry_key:
            self._loaded.answered[origin.retry_key] = store.Answered(identity.fingerprint, reply)
        if identity.twin_key:
            self._twins[identity.twin_key] = decision.reply
        self.outcomes[origin.gateway, decision.outcome] += 1
        return reply

    async def _sent_under(self, sent_at: datetime | None) -> Revision | None:
        """The catalogue of that time, if it is not today's."""
        revision = await revisions.in_force_at(self._tx.sql, self._tx.revision, sent_at)
        return None if revision is self._tx.revision else revision

    async def _watch_for_a_loop(
        self, case: Case, account: Account, decision: Decision, reply_id: int
    ) -> None:
        if account.recent is None:
            await recent.load(self._tx, self._accounts)
        loops.silence_if_repeated(case, account, decision, self._tx.now)
        if decision.reply and account.recent is not None:
            sent = Recent(
                message_id=reply_id,
                at=self._tx.now,
                is_reply=True,
                price_cents=0,
                text=decision.reply,
                in_answer_to="",
            )
            account.recent.append(sent)

    def _lease(self, identity: Identity, case: Case, decision: Decision) -> Fetch | Leased | None:
        """Says who fetches the content: this try, or an earlier one that is still at it.

        None: the earlier try's lease has run out. The server is not asked twice, so the text is
        decided as a failed fetch.
        """
        tx, name = self._tx, decision.service
        owner = tx.catalogue.keywords[name] if name else case.shortcode
        assert owner is not None
        source = owner.content_source
        if identity.retry_key:
            key = identity.spare_key
            if earlier := self.leases.until(key):
                return Leased() if tx.now < earlier else None
            self.leases.take(key, tx.now + timedelta(seconds=source.timeout_seconds) + _LEASE_SLACK)
        return wanted_for(case, decision, source)


async def known_among(tx: Transaction, gateway: str, messages: list[Incoming]) -> list[Incoming]:
    """Those that we have answered before."""
    identities = [repeats.identify(tx.revision, gateway, each) for each in messages]
    answered = (await repeats.load(tx, [], identities)).answered
    return [
        each for each, its in zip(messages, identities, strict=True) if its.retry_key in answered
    ]


def _with_believable_time(message: Incoming, now: datetime) -> Incoming:
    is_far_ahead = message.sent_at and message.sent_at > now + _CLOCK_SKEW
    return replace(message, sent_at=None) if is_far_ahead else message
