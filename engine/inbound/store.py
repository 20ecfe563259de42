"""The SQL of incoming messages and their replies."""

from collections.abc import Collection, Sequence

from msgspec import Struct
from msgspec.structs import astuple, replace

from billing import ledger, ledger_store
from billing.decision import Spent
from engine.catalogue import routing
from engine.consent import changes
from engine.core import Topic, Transaction, new_reference
from engine.database.pool import execute_for
from engine.gateways.adapter import Reply
from engine.inbound import recent
from engine.inbound.case import Account, Case, Decision, Outcome
from engine.inbound.decision import sale_of
from engine.inbound.loops import LATELY
from engine.records import events, flag_store, subscribers
from engine.sms.content import from_json, to_json
from subscriptions.gate import Changes

# A round trip costs as much as several messages, so a group has one to load and one to write.
_LOAD = f"""
    SELECT
        ARRAY(SELECT spent FROM ({ledger_store.SPENT}) AS spent),
        ARRAY({subscribers.BLOCKED}),
        ARRAY(
            SELECT (i.retry_key, i.fingerprint, m.text,
                    CASE coalesce(i.billing, 'mt') WHEN 'mt' THEN m.price_cents END,
                    m.vat_basis_points, m.reference, m.extras)
            FROM inbound_messages i LEFT JOIN messages m ON m.id = i.reply_id
            WHERE i.retry_key = ANY($3)),
        ARRAY(SELECT nextval('message_ids') FROM generate_series(1, $4)),
        ARRAY({recent.GLANCES.format(owners="$5", since="$6")})
"""

_WRITE = f"""
    WITH new AS (SELECT * FROM unnest($4::new_exchange[])),
    entries AS ({ledger_store.APPEND}),
    replies AS (
        INSERT INTO messages (
            kind, state, created_at, sent_at, due_at, revision, id, subscriber_id, gateway, route,
            sender, text, extras, price_cents, vat_basis_points, reference, expires_at)
        SELECT 'reply', CASE route WHEN '' THEN 'sent' ELSE 'queued' END, $2,
               CASE route WHEN '' THEN $2::timestamptz END,
               CASE WHEN route <> '' THEN $2::timestamptz END, $3, reply_id, subscriber_id, gateway,
               route, shortcode, reply, extras, price_cents, vat_basis_points, reference,
               $2::timestamptz + wait_minutes * interval '1 minute'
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

_VOTES = """
    INSERT INTO votes (cast_at, message_id, keyword, option, subscriber_id, charge_id)
    SELECT $1, * FROM unnest($2::bigint[], $3::text[], $4::text[], $5::bigint[], $6::bigint[])
"""

_GIVE_CODES = """
    UPDATE codes SET message_id = given.message_id, subscriber_id = given.subscriber_id,
        earlier_message_ids = array_remove(earlier_message_ids || codes.message_id, NULL)
    FROM unnest($1::bigint[], $2::bigint[], $3::bigint[]) AS given (id, message_id, subscriber_id)
    WHERE codes.id = given.id
"""


class Answered(Struct, frozen=True):
    fingerprint: bytes
    reply: Reply | None


class Origin(Struct, frozen=True):
    gateway: str
    retry_key: bytes | None
    fingerprint: bytes


class Loaded(Struct, frozen=True):
    spent: dict[int, Spent]  # by subscriber, if anything
    blocked: list[int]
    answered: dict[bytes | None, Answered]  # by retry key
    new_ids: list[int]
    glances: dict[int, recent.Glance] = {}  # by subscriber, if we have sent them anything


async def load(
    tx: Transaction,
    subscriber_ids: Sequence[int],
    retry_keys: Sequence[bytes],
    id_count: int,
    glance_at: Collection[int] = (),
) -> Loaded:
    today = tx.revision.calendar.day(tx.now)
    [(spent, blocked, earlier, ids, last_sent)] = await tx.sql.fetch(
        _LOAD, subscriber_ids, today, retry_keys, id_count, glance_at, tx.now - LATELY
    )
    answered = {
        key: Answered(
            fingerprint,
            Reply(text, price, vat, reference, from_json(extras)) if reference else None,
        )
        for key, fingerprint, text, price, vat, reference, extras in earlier
    }
    spent_by = {owner: Spent(month, day) for owner, month, day in spent}
    glances = {owner: recent.Glance(texts, charges) for owner, texts, charges in last_sent}
    return Loaded(spent_by, blocked, answered, ids, glances)


class Writes:
    """Gathers a group's decisions, to write each table once."""

    def __init__(self, tx: Transaction) -> None:
        self._tx = tx
        self._exchanges: list[tuple[object, ...]] = []
        self._entries: list[ledger.Entry] = []
        self._decisions: list[tuple[Account, Case, Decision]] = []
        self._votes: list[tuple[object, ...]] = []
        self._has_queued = False

    def add(
        self, origin: Origin, account: Account, case: Case, decision: Decision, reply_id: int
    ) -> Reply | None:
        tx, message = self._tx, case.message
        billing = case.shortcode.billing if case.shortcode else None
        reply, wait_minutes, route = None, None, ""
        if decision.reply or decision.extras:
            gateway = tx.catalogue.gateways[origin.gateway]
            wait_minutes = gateway.validity_minutes + gateway.report_grace_minutes
            if gateway.traits.replies_in_answer:
                # A number that we do not know may be one whose replies charge by default.
                cents = decision.reply_cents if billing in ("mt", None) else None
                vat, reference = decision.own_vat_basis_points, new_reference(tx.now)
                reply = Reply(decision.reply, cents, vat, reference, decision.extras)
            else:
                route, self._has_queued = _route_back(tx, origin.gateway, case, decision), True
        if decision.outcome is Outcome.ASKED_TO_CONFIRM:
            question = account.confirmations[message.shortcode]
            asked_in = decision.said_before_in or reply_id
            account.confirmations[message.shortcode] = replace(question, message_id=asked_in)
        self._decisions.append((account, case, decision))
        self._exchanges.append(
            (
                case.message_id,
                origin.gateway,
                message.gateway_id,
                origin.retry_key,
                origin.fingerprint,
                account.subscriber_id,
                message.shortcode,
                message.text,
                message.raw,
                message.mobile_operator,
                message.sent_at,
                billing,
                decision.outcome,
                decision.service,
                reply_id if reply or route else None,
                decision.reply,
                to_json(decision.extras),
                decision.reply_cents,
                decision.own_vat_basis_points,
                reply.reference if reply else None,
                wait_minutes,
                route,
                "unclear" if decision.is_unclear else None,
            )
        )
        if sale := sale_of(case, decision, account.subscriber_id, reply_id):
            self._entries.append(ledger.open_charge(sale, tx.now, tx.revision.calendar))
        if decision.option is not None:
            vote = case.message_id, decision.service, decision.option, account.subscriber_id
            self._votes.append((*vote, sale.message_id if sale else None))
        return reply

    async def save(self) -> None:
        if not self._exchanges:
            return
        tx, decided = self._tx, self._decisions
        entries = list(map(astuple, self._entries))
        await tx.sql.execute(_WRITE, entries, tx.now, tx.revision.number, self._exchanges)
        if self._has_queued:
            await tx.notify(Topic.OUTBOX)
        await events.emit(tx, (_received(*each) for each in decided))
        await events.of_charges(tx, self._entries)
        await execute_for(tx.sql, _VOTES, self._votes, tx.now)
        given = [(d.code.id, c.message_id, a.subscriber_id) for a, c, d in decided if d.code]
        await execute_for(tx.sql, _GIVE_CODES, given)
        await changes.save(tx, _changes_of_consent(decided))
        await flag_store.raise_all(tx.sql, [f for _, _, d in decided for f in d.raised], tx.now)


def _changes_of_consent(decided: list[tuple[Account, Case, Decision]]) -> Changes:
    return Changes(
        transitions=[each for _, _, decision in decided for each in decision.transitions],
        stops=[each for _, _, decision in decided for each in decision.stops],
        questions={
            (account.subscriber_id, shortcode): account.confirmations.get(shortcode)
            for account, _, decision in decided
            for shortcode in decision.changed_questions
        },
    )


def _route_back(tx: Transaction, gateway: str, case: Case, decision: Decision) -> str:
    """A reply goes the way its message came, unless that gateway cannot carry it."""
    content = case.message.shortcode, decision.reply, decision.extras
    if tx.catalogue.gateways[gateway].fault_in(*content):
        return routing.route_to(tx.catalogue, case.message.msisdn, *content) or gateway
    return gateway


def _received(account: Account, case: Case, decision: Decision) -> events.Event:
    data = {
        "message_id": case.message_id,
        "shortcode": case.message.shortcode,
        "text": case.message.text,
        "operator": case.message.mobile_operator,
        "outcome": decision.outcome,
        "service": decision.service,
    }
    return "message.received", account.subscriber_id, data
