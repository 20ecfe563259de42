"""How far an installation has come from nothing to a tested service."""

from typing import Literal

from msgspec import Struct

from engine.core import Core

StepName = Literal["settings", "gateway", "shortcode", "service", "test"]

_HAS_TESTED = "SELECT EXISTS (SELECT FROM virtual_phones WHERE has_tried_a_service)"


class Setup(Struct, frozen=True):
    is_done: dict[StepName, bool]  # in the order in which they are taken
    next_step: StepName | None


async def progress(core: Core) -> Setup:
    """It goes by what there is, so a catalogue that was applied from a file counts too."""
    async with core.transaction() as tx:
        catalogue = tx.catalogue
        has_service = bool(catalogue.keywords or catalogue.channels)
        is_done: dict[StepName, bool] = {
            "settings": tx.revision.number > 0,
            "gateway": bool(catalogue.gateways),
            "shortcode": bool(catalogue.shortcodes),
            "service": has_service,
            "test": has_service and await tx.sql.fetchval(_HAS_TESTED),
        }
    return Setup(is_done, next((step for step, done in is_done.items() if not done), None))
