"""The pages. Importing a module registers its routes."""

import importlib
import pkgutil
from pathlib import Path

from litestar import Router
from litestar.handlers import HTTPRouteHandler
from litestar.static_files import create_static_files_router

from engine.api.guard import OPEN
from engine.console import visit
from engine.console.pages import entrance, phone

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")


def routes(*, with_phone: bool) -> list[HTTPRouteHandler | Router]:
    folder = Path(visit.__file__).with_name("static")
    assets = create_static_files_router(f"{visit.PREFIX}/static", [folder], opt=OPEN)
    wanted = (
        route for view, route in visit.ROUTES if with_phone or view.__module__ != phone.__name__
    )
    return [assets, entrance.front_door, entrance.api_docs, *wanted]
