"""What would follow from a change of the catalogue, to tell before it is made."""

from collections.abc import Callable

from engine.catalogue.model import Catalogue, Keyword
from engine.core import Transaction
from engine.errors import Cents, counted, phrase

_OPEN_PUSHES = """
    SELECT count(*) FROM pushes WHERE state IN ('scheduled', 'sending', 'paused') AND channel = $1
"""
_QUEUED_TEXTS = "SELECT count(*) FROM prepared_texts WHERE schedule = $1"

_OF_THE_REST: dict[str, Callable[[str], str]] = {
    "shortcodes": lambda name: phrase(
        "Texts to {number} are no longer answered. A STOP to it still counts.", number=name
    ),
    "routes": lambda name: phrase(
        'Free messages no longer take the route "{name}". They go by another route that has '
        "their number, or else by their own gateway.",
        name=name,
    ),
    "webhooks": lambda name: phrase('The webhook "{name}" gets no more events.', name=name),
    "gateways": lambda name: phrase('Nothing more is sent by the gateway "{name}".', name=name),
}


async def of_change(tx: Transaction, new: Catalogue, losing: dict[str, int]) -> list[str]:
    """`losing` has the number of subscriptions that end, by channel."""

    def removed(section: str) -> list[str]:
        return [
            name for name in getattr(tx.catalogue, section) if name not in getattr(new, section)
        ]

    found = [_subscriptions_end(name, count) for name, count in losing.items()]
    for name in removed("channels"):
        found += await _of_channel(tx, name)
    for name in removed("keywords"):
        found += _of_keyword(tx.catalogue, tx.catalogue.keywords[name])
    for name in removed("schedules"):
        found += await _of_schedule(tx, name)
    for name, schedule in new.schedules.items():
        old = tx.catalogue.schedules.get(name)
        if schedule.queue and not (old and old.queue and old.channel == schedule.channel):
            found += await _of_old_queue(tx, name, schedule.channel)
    return found + [say(name) for section, say in _OF_THE_REST.items() for name in removed(section)]


def _subscriptions_end(channel: str, count: int) -> str:
    return counted(
        '{count} subscription to "{name}" ends. The subscriber is not told, and rolling back '
        "does not bring it back.",
        '{count} subscriptions to "{name}" end. The subscribers are not told, and rolling back '
        "does not bring them back.",
        count,
        name=channel,
    )


async def _of_channel(tx: Transaction, name: str) -> list[str]:
    found: list[str] = [phrase('Nobody can subscribe to "{name}" any more.', name=name)]
    if count := await tx.sql.fetchval(_OPEN_PUSHES, name):
        found.append(
            counted(
                "{count} push that has not finished is cancelled.",
                "{count} pushes that have not finished are cancelled.",
                count,
            )
        )
    return found


def _of_keyword(catalogue: Catalogue, keyword: Keyword) -> list[str]:
    number, words = keyword.shortcode, ", ".join(keyword.words[:5])
    found: list[str] = [
        phrase("{words} can no longer be ordered from {number}.", words=words, number=number)
    ]
    if cents := catalogue.shortcodes[number].price_cents:
        found.append(
            phrase("Whoever still texts it is charged {price} all the same.", price=Cents(cents))
        )
    if keyword.code_pool:
        found.append(phrase('The codes in the pool "{pool}" are kept.', pool=keyword.code_pool))
    return found


async def _of_schedule(tx: Transaction, name: str) -> list[str]:
    found: list[str] = [phrase('The schedule "{name}" sends nothing more.', name=name)]
    if count := await tx.sql.fetchval(_QUEUED_TEXTS, name):
        found.append(
            counted(
                "{count} queued text is not sent. It is kept for a schedule of the same name.",
                "{count} queued texts are not sent. They are kept for a schedule of the same name.",
                count,
            )
        )
    return found


async def _of_old_queue(tx: Transaction, name: str, channel: str) -> list[str]:
    """Texts that were written for another time, or for another channel, would now be sent."""
    if not (count := await tx.sql.fetchval(_QUEUED_TEXTS, name)):
        return []
    return [
        counted(
            'The queue of "{name}" has {count} text from before. It will be sent to "{channel}".',
            'The queue of "{name}" has {count} texts from before. '
            'They will be sent to "{channel}".',
            count,
            name=name,
            channel=channel,
        )
    ]
