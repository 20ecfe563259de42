"""The SQL of incoming texts and their replies.

A round trip to the database costs as much as deciding several texts. So for a group of ordinary
purchases this module makes only two, whatever the group's size: `load` reads what every decision
needs, and `Writes.save` stores the texts, their replies and their charges. Anything rarer, such as
a vote, a code or a change of consent, has a statement that runs only if the group has one.
"""

from collections.abc import Collection, Sequence
from datetime import datetime

from msgspec import Struct
from msgspec.structs import astuple, replace

from billing import ledger, ledger_store
from billing.decision import Spent
from engine.catalogue import routing
from engine.consent import changes, months
from engine.core import Topic, Transaction, new_reference
from engine.database.pool import execute_for
from engine.gateways.adapter import Reply
from engine.inbound import leases, recent
from engine.inbound.case import Account, Case, Decision, Outcome
from engine.inbound.decision import sale_of
from engine.inbound.loops import LATELY
from engine.records import events, flag_store, keyword_events, subscribers
from engine.sms.content import from_json, to_json
from subscriptions.gate import Changes

# All that every group needs, as one row with an array in each column.
_LOAD = f"""
    SELECT
        -- What the subscribers $1 have spent on the day $2 and in its month; who is blocked.
        ARRAY(SELECT spent FROM ({ledger_store.SPENT}) AS spent) AS spent,
        ARRAY({subscribers.BLOCKED}) AS blocked,
        -- Our earlier answers to the texts with the retry keys $3.
        ARRAY(
            SELECT (i.retry_key, i.fingerprint, m.text,
                    CASE coalesce(i.billing, 'mt') WHEN 'mt' THEN m.price_cents END,
                    m.vat_basis_points, m.reference, m.extras)
            FROM inbound_messages i
            LEFT JOIN LATERAL (SELECT * FROM messages WHERE id = i.reply_id OFFSET 0) m ON true
            WHERE i.retry_key = ANY($3)) AS answered,
        ARRAY(SELECT nextval('message_ids') FROM generate_series(1, $4)) AS new_ids,
        -- What we last sent to the subscribers $5, and how many of those charged since $6.
        ARRAY({recent.GLANCES.format(owners="$5", since="$6")}) AS glances,
        ARRAY({leases.HELD.format(keys="$7")}) AS leases,
        ({keyword_events.LAST_ID}) AS last_keyword_event
"""

# Stores the ledger entries $1, and each `_Exchange` of $4 as a text, its reply and the reply's id
# at the gateway. A reply with no route is in our HTTP answer, and so is sent once this commits.
_WRITE = f"""
    WITH new AS (SELECT * FROM unnest($4::new_exchange[])),
    entries AS ({ledger_store.APPEND}),
    replies AS (
        INSERT INTO messages (
            kind, state, created_at, sent_at, due_at, revision, id, subscriber_id, gateway, route,
            sender, text, extras, price_cents, vat_basis_points, reference, expires_at, report_url)
        SELECT 'reply', CASE route WHEN '' THEN 'sent' ELSE 'queued' END, $2,
               CASE route WHEN '' THEN $2::timestamptz END,
               CASE WHEN route <> '' THEN $2::timestamptz END, $3, reply_id, subscriber_id, gateway,
               route, shortcode, reply, extras, price_cents, vat_basis_points, reference,
               $2::timestamptz + wait_minutes * interval '1 minute', report_url
        FROM new WHERE reply_id IS NOT NULL
    ), parts AS (
        INSERT INTO message_parts (message_id, part, gateway, gateway_id)
        SELECT reply_id, 1, gateway, gateway_id FROM new
        WHERE reference IS NOT NULL AND gateway_id IS NOT NULL
    )
    INSERT INTO inbound_messages (
        received_at, revision, id, gateway, gateway_id, retry_key, fingerprint, subscriber_id,
        shortcode, text, raw, mobile_operator, sent_at, billing, outcome, service, reply_id, doubt)
    SELECT $2, $3, id, gateway, gateway_id, retry_key, fingerprint, subscriber_id,
           shortcode, text, raw, mobile_operator, sent_at, billing, outcome, service, reply_id,
           doubt
    FROM new
"""

# Counts votes, each as of its sending, and with the charge that pays for it, if any.
_VOTES = """
    INSERT INTO votes (cast_at, message_id, keyword, option, subscriber_id, charge_id)
    SELECT * FROM unnest(
        $1::timestamptz[], $2::bigint[], $3::text[], $4::text[], $5::bigint[], $6::bigint[])
"""

# Marks codes as given. One that is given again, after a failed reply, remembers its earlier orders.
_GIVE_CODES = """
    UPDATE codes SET message_id = given.message_id, subscriber_id = given.subscriber_id,
        earlier_message_ids = array_remove(earlier_message_ids || codes.message_id, NULL)
    FROM unnest($1::bigint[], $2::bigint[], $3::bigint[]) AS given (id, message_id, subscriber_id)
    WHERE codes.id = given.id
"""

# Notes the word that began each subscription, which outlives the text itself.
_NOTE_WORDS = """
    UPDATE subscriptions s SET word = new.word
    FROM unnest($1::bigint[], $2::text[]) AS new (id, word) WHERE s.id = new.id
"""


class Answered(Struct, frozen=True):
    """A text that we have had before, and what we said. A retry gets the very same."""

    fingerprint: bytes
    reply: Reply | None


class Origin(Struct, frozen=True):
    """What a retry of a text will be known by: see `repeats`."""

    gateway: str
    retry_key: bytes | None
    fingerprint: bytes


class Loaded(Struct, frozen=True):
    spent: dict[int, Spent]  # by subscriber, if anything
    blocked: list[int]
    answered: dict[bytes | None, Answered]  # by retry key
    new_ids: list[int]  # for the texts and their replies
    glances: dict[int, recent.Glance] = {}  # by subscriber, if we have sent them anything
    leases: dict[bytes, datetime] = {}  # when each runs out, by its key


async def load(
    tx: Transaction,
    subscriber_ids: Sequence[int],
    retry_keys: Sequence[bytes],
    id_count: int,
    glance_at: Collection[int] = (),
    lease_keys: Sequence[bytes] = (),
) -> Loaded:
    today = tx.revision.calendar.day(tx.now)
    [row] = await tx.sql.fetch(
        _LOAD, subscriber_ids, today, retry_keys, id_count, glance_at, tx.now - LATELY, lease_keys
    )
    await keyword_events.catch_up(tx, row["last_keyword_event"])
    answered = {}
    for key, fingerprint, text, price_cents, vat, reference, extras in row["answered"]:
        reply = Reply(text, price_cents, vat, reference, from_json(extras)) if reference else None
        answered[key] = Answered(fingerprint, reply)
    return Loaded(
        spent={owner: Spent(month, day) for owner, month, day in row["spent"]},
        blocked=row["blocked"],
        answered=answered,
        new_ids=row["new_ids"],
        glances={owner: recent.Glance(texts, charges) for owner, texts, charges in row["glances"]},
        leases=dict(row["leases"]),
    )


class _Exchange(Struct, kw_only=True):
    """A text and its reply. The fields are those of the SQL type `new_exchange`, in its order."""

    id: int
    gateway: str
    gateway_id: str | None
    retry_key: bytes | None
    fingerprint: bytes
    subscriber_id: int
    shortcode: str
    text: str
    raw: bytes
    mobile_operator: str | None
    sent_at: datetime | None
    billing: str | None
    outcome: Outcome
    service: str | None
    reply_id: int | None = None  # None: there is no reply
    reply: str
    extras: str | None
    price_cents: int
    vat_basis_points: int | None
    reference: str | None = None
    wait_minutes: int | None = None  # for the reply's delivery report
    route: str = ""  # empty unless the reply goes through the outbox
    doubt: str | None
    report_url: str | None


class Written(Struct, frozen=True):
    """One text, with all that is stored for it."""

    account: Account
    case: Case
    decision: Decision
    exchange: _Exchange
    charge: ledger.Entry | None


class Writes:
    """Gathers a group's decisions, to write each table once."""

    def __init__(self, tx: Transaction) -> None:
        self._tx = tx
        self.written: list[Written] = []

    def add(
        self, origin: Origin, account: Account, case: Case, decision: Decision, reply_id: int
    ) -> Reply | None:
        """Adds one text's rows, and tells a question that it asks which message carries it.

        Gives the reply, if that is to go in our answer to the gateway's request.
        """
        tx, exchange = self._tx, _exchange_of(origin, account, case, decision)
        sale = sale_of(case, decision, account.subscriber_id, reply_id)
        charge = ledger.open_charge(sale, tx.now, tx.revision.calendar) if sale else None
        self.written.append(Written(account, case, decision, exchange, charge))
        if decision.outcome is Outcome.ASKED_TO_CONFIRM:
            _note_question(account, exchange.shortcode, decision.said_before_in or reply_id)
        if decision.reply or decision.extras:
            return self._send_reply(exchange, case, decision, reply_id)
        return None

    def _send_reply(
        self, exchange: _Exchange, case: Case, decision: Decision, reply_id: int
    ) -> Reply | None:
        """Steam takes the reply in our answer. For other gateways it is queued in the outbox."""
        gateway = self._tx.catalogue.gateways[exchange.gateway]
        exchange.reply_id = reply_id
        exchange.wait_minutes = gateway.validity_minutes + gateway.report_grace_minutes
        if not gateway.traits.replies_in_answer:
            exchange.route = _route_back(self._tx, exchange.gateway, case, decision)
            return None
        exchange.reference = new_reference(self._tx.now)
        # On an MT-billed shortcode a price charges, and 0 tells Steam not to charge its default
        # price. An unknown shortcode may be MT-billed. On an MO-billed one, None says nothing.
        may_charge = exchange.billing in ("mt", None)
        return Reply(
            text=decision.reply,
            price_cents=decision.reply_cents if may_charge else None,
            own_vat_basis_points=decision.own_vat_basis_points,
            reference=exchange.reference,
            extras=decision.extras,
        )

    async def save(self) -> None:
        tx, decided = self._tx, self.written
        if not decided:
            return
        charges = [each.charge for each in decided if each.charge]
        entries, exchanges = list(map(astuple, charges)), [astuple(e.exchange) for e in decided]
        await tx.sql.execute(_WRITE, entries, tx.now, tx.revision.number, exchanges)
        if any(each.exchange.route for each in decided):
            await tx.notify(Topic.OUTBOX)
        await events.emit(tx, map(_received, decided))
        await events.of_charges(tx, charges)
        await _save_votes(tx, decided)
        await _save_codes(tx, decided)
        await changes.save(tx, _changes_of_consent(decided))
        words = [(each.exchange.id, each.decision.word) for each in decided if each.decision.word]
        await execute_for(tx.sql, _NOTE_WORDS, words)
        if skips := [skip for each in decided for skip in each.decision.skips]:
            await months.save_skips(tx, skips)
        raised = [flag for each in decided for flag in each.decision.raised]
        await flag_store.raise_all(tx.sql, raised, tx.now)


def _exchange_of(origin: Origin, account: Account, case: Case, decision: Decision) -> _Exchange:
    message = case.message
    return _Exchange(
        id=case.message_id,
        gateway=origin.gateway,
        gateway_id=message.gateway_id,
        retry_key=origin.retry_key,
        fingerprint=origin.fingerprint,
        subscriber_id=account.subscriber_id,
        shortcode=message.shortcode,
        text=message.text,
        raw=message.raw,
        mobile_operator=message.mobile_operator,
        sent_at=message.sent_at,
        billing=case.shortcode.billing if case.shortcode else None,
        outcome=decision.outcome,
        service=decision.service,
        reply=decision.reply,
        extras=to_json(decision.extras),
        price_cents=decision.reply_cents,
        vat_basis_points=decision.own_vat_basis_points,
        doubt="unclear" if decision.is_unclear else None,
        report_url=decision.report_url,
    )


def _note_question(account: Account, shortcode: str, asked_in: int) -> None:
    """An OK counts only after its question was sent, so the question must know its message."""
    question = account.confirmations[shortcode]
    account.confirmations[shortcode] = replace(question, message_id=asked_in)


def _route_back(tx: Transaction, gateway: str, case: Case, decision: Decision) -> str:
    """A reply goes the way its message came, unless that gateway cannot carry it."""
    content = case.message.shortcode, decision.reply, decision.extras
    if tx.catalogue.gateways[gateway].fault_in(*content):
        return routing.route_to(tx.catalogue, case.message.msisdn, *content) or gateway
    return gateway


async def _save_votes(tx: Transaction, decided: list[Written]) -> None:
    votes = []
    for each in decided:
        if (option := each.decision.option) is not None:
            text, charge_id = each.exchange, each.charge and each.charge.message_id
            cast_at = each.case.sent_at(tx.now)
            votes.append((cast_at, text.id, text.service, option, text.subscriber_id, charge_id))
    await execute_for(tx.sql, _VOTES, votes)


async def _save_codes(tx: Transaction, decided: list[Written]) -> None:
    given = [
        (code.id, each.case.message_id, each.account.subscriber_id)
        for each in decided
        if (code := each.decision.code)
    ]
    await execute_for(tx.sql, _GIVE_CODES, given)


def _changes_of_consent(decided: list[Written]) -> Changes:
    return Changes(
        transitions=[transition for each in decided for transition in each.decision.transitions],
        stops=[stop for each in decided for stop in each.decision.stops],
        questions={
            (each.account.subscriber_id, shortcode): each.account.confirmations.get(shortcode)
            for each in decided
            for shortcode in each.decision.changed_questions
        },
    )


def _received(decided: Written) -> events.Event:
    message, decision = decided.case.message, decided.decision
    data = {
        "message_id": decided.case.message_id,
        "shortcode": message.shortcode,
        "text": message.text,
        "operator": message.mobile_operator,
        "outcome": decision.outcome,
        "service": decision.service,
    }
    return "message.received", decided.account.subscriber_id, data
