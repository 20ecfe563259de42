"""Modules that have moved since a release. Each is still importable where it was."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# The old path, and the modules that have its names now.
MOVED = {
    "engine.records.consent": (
        "engine.consent.changes",
        "engine.consent.endings",
        "engine.consent.refunds",
    ),
    "engine.records.follow_up": (
        "engine.consent.follow_up",
        "engine.consent.reconfirmation",
        "engine.consent.reminders",
    ),
    "engine.records.notices": ("engine.consent.notices",),
    "engine.records.recalls": ("engine.consent.recalls",),
    "engine.support.blocks": ("engine.consent.blocks",),
}


class _Finder(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        homes = [importlib.import_module(path) for path in MOVED[module.__name__]]
        if len(homes) == 1:  # the very same module, so that patching one patches both
            sys.modules[module.__name__] = homes[0]
            return
        for home in reversed(homes):
            vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("__")})


def install() -> None:
    sys.meta_path.insert(0, _Finder())
