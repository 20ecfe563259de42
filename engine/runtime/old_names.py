"""What has moved since a release. Each name is still importable where it was."""

import importlib
import sys
from collections.abc import Callable, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# The old path, and the modules that have its names now. If the old one is still there, it has
# lost only some, and finds them through `moved_from`.
MOVED = {
    "engine.inbound.messages": ("engine.inbound.readings",),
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


def moved_from(path: str) -> Callable[[str], object]:
    """A module's `__getattr__`."""

    def find(name: str) -> object:
        for home in map(importlib.import_module, MOVED[path]):
            if not name.startswith("_") and hasattr(home, name):
                return getattr(home, name)
        raise AttributeError(f"module {path!r} has no attribute {name!r}")

    return find


def install() -> None:
    """It is asked last, and so only for what is nowhere else."""
    sys.meta_path.append(_Finder())
