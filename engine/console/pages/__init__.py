"""The pages. Importing a module registers its routes."""

import importlib
import pkgutil
from pathlib import Path

from litestar import Router
from litestar.handlers import HTTPRouteHandler
from litestar.static_files import create_static_files_router

from engine.api.guard import OPEN
from engine.console import visit
from engine.console.pages import entrance

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")


def routes(*, with_phone: bool = True) -> list[HTTPRouteHandler | Router]:
    """`with_phone` is kept from version 1. Every installation has the phone now."""
    folder = Path(visit.__file__).with_name("static")
    assets = create_static_files_router(f"{visit.PREFIX}/static", [folder], opt=OPEN)
    return [assets, entrance.front_door, entrance.api_docs, *(route for _, route in visit.ROUTES)]
