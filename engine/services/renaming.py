"""A gateway or a webhook that loses its name while it has work under way."""

from engine.catalogue.faults import Fault
from engine.catalogue.model import Catalogue
from engine.catalogue.past import Past
from engine.core import Transaction
from engine.database.states import QUEUED, SENDING, UNREPORTED
from engine.errors import joined, phrase, reworded
from engine.records import flag_store, flags

_IS_BUSY = f"""
    SELECT EXISTS (SELECT FROM messages WHERE {UNREPORTED} AND gateway = $1)
        OR EXISTS (SELECT FROM messages WHERE {SENDING} AND gateway = $1)
        OR EXISTS (
            SELECT FROM messages WHERE {QUEUED} AND $1 = ANY(string_to_array(route, ',')))
"""

_UNDELIVERED = """
    SELECT count(*) FROM webhook_deliveries WHERE webhook = $1 AND state = 'pending'
"""

# What waits under a gateway's name. Sent messages keep theirs, and `Past` finds their reports.
_WAITING = ("report_polls", "recalls", "handovers", "incoming_parts")

_REROUTE = f"""
    UPDATE messages SET
        route = array_to_string(array_replace(string_to_array(route, ','), $1, $2), ',')
    WHERE {QUEUED} AND $1 = ANY(string_to_array(route, ','))
"""

_KEEP_POLLING = """
    INSERT INTO polled_numbers SELECT $2, number, since FROM polled_numbers WHERE gateway = $1
    ON CONFLICT DO NOTHING
"""

# They are not sent on by themselves: the signing secret goes by the name.
_SET_ASIDE = """
    UPDATE webhook_deliveries SET webhook = $2, state = 'failed',
        last_error = CASE state WHEN 'pending' THEN $3 ELSE last_error END
    WHERE webhook = $1 AND state <> 'delivered'
"""


async def cautions(tx: Transaction, new: Catalogue, past: Past) -> list[Fault]:
    """`past` is as the new catalogue would leave it."""
    found = []
    for name in sorted(tx.catalogue.gateways.keys() - new.gateways.keys()):
        if await tx.sql.fetchval(_IS_BUSY, name):
            fate = (
                phrase(
                    'It is taken to be renamed "{name}", so its old callback URLs '
                    "still work. Give the vendor the new ones.",
                    name=past.gateways[name],
                )
                if name in past.gateways
                else phrase("It is being removed, so their delivery reports will be refused.")
            )
            busy = phrase("It has messages on their way.")
            found.append(Fault(("gateways", name), joined([busy, fate])))
    for name in sorted(tx.catalogue.webhooks.keys() - new.webhooks.keys()):
        if count := await tx.sql.fetchval(_UNDELIVERED, name):
            busy = phrase("It has events to deliver: {count}.", count=count)
            found.append(Fault(("webhooks", name), joined([busy, _advice(name, past)])))
    return found


async def carry_over(tx: Transaction, new: Catalogue, past: Past) -> None:
    for name in (tx.catalogue.gateways.keys() - new.gateways.keys()) & past.gateways.keys():
        renamings = (f"UPDATE {table} SET gateway = $2 WHERE gateway = $1" for table in _WAITING)
        for statement in (*renamings, _REROUTE, _KEEP_POLLING):
            await tx.sql.execute(statement, name, past.gateways[name])
    for name in tx.catalogue.webhooks.keys() - new.webhooks.keys():
        heir = past.webhooks.get(name, name)
        why = phrase('The webhook "{name}" was renamed or removed.', name=name)
        if await tx.sql.execute(_SET_ASIDE, name, heir, why) != "UPDATE 0":
            detail = joined([why, _advice(name, past)])
            flag = flags.Flag(flags.Kind.WEBHOOK_FAILED, f"webhook {heir}", None, detail)
            await flag_store.raise_all(tx.sql, [flag], tx.now)


def _advice(webhook: str, past: Past) -> str:
    if heir := past.webhooks.get(webhook):
        return reworded(
            f"Give its receiver the new secret, and then: piippu webhook replay {heir}",
            page=phrase(
                'Give its receiver the new secret, and then send the events of "{name}" again.',
                name=heir,
            ),
        )
    return phrase("They are kept, and can be replayed if it is added again.")
