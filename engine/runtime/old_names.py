"""What has been moved or renamed since a release. Each name is still importable where it was.

Our own code uses only the new names, and an import hook answers for the old paths in `MOVED`. A
module that has moved whole becomes an alias of its new self. Any other gets a `__getattr__`, which
looks for a name that it lacks in the table. A function whose parameters were renamed is wrapped,
and takes both names. What a table cannot express, such as a method or a field, stays where it was
with a remark that it is kept from version 1.
"""

import functools
import importlib
import inspect
import sys
from collections.abc import Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any, NamedTuple


class Now(NamedTuple):
    """Where the names of an old module are. Paths leave out the leading `engine.`."""

    modules: str = ""  # those that have them, with spaces between
    names: Mapping[str, str] = {}  # each that was renamed: `new_name` or `module:new_name`
    arguments: Mapping[str, str] = {}  # each renamed parameter of its functions and constructors


MOVED = {
    "addresses": Now("runtime.addresses"),
    "api.app": Now("server.app"),
    "api.callbacks": Now("server.callbacks"),
    "api.server": Now("server.server"),
    "api.unread_body": Now("server.unread_body"),
    "api.v1.admin": Now("api.v1.lists"),
    "api.v1.catalogue": Now(
        names={
            "Piece": "Item",
            "get_piece": "get_item",
            "put_piece": "put_item",
            "delete_piece": "delete_item",
        }
    ),
    "api.workers": Now("server.workers"),
    "console.pages.admin": Now("console.pages.audit"),
    "console.pages.finance": Now(
        "console.pages.corrections console.pages.months console.pages.revenue "
        "console.pages.statements"
    ),
    "console.pages.piece": Now("console.pages.item"),
    "console.pages.services": Now("console.pages.schedule console.pages.gateways"),
    "console.pages.subscribers": Now("console.pages.imports"),
    "console.rendering": Now("console.version_1"),
    "editing": Now("services.editing", {"piece": "item", "put_piece": "put_item"}),
    "finance.corrections": Now(names={"Charge": "CorrectedCharge"}),
    "finance.reports": Now(names={"Charge": "ListedCharge"}),
    "finance.sheets": Now("files.sheets"),
    "finance.statement_reading": Now("finance.version_1_statements"),
    "finance.statements": Now(
        names={"import_statement": "finance.statement_import:import_statement"}
    ),
    "finance.workbook": Now("files.workbook"),
    "imports.cells": Now("files.cells"),
    "imports.lists": Now(
        "files.cells imports.version_1",
        {"chunks": "database.pool:chunks", "Item": "database.pool:_Item"},
    ),
    "imports.tables": Now("files.tables files.version_1"),
    "inbound.desk": Now("inbound.case", {"Desk": "Situation"}),
    "inbound.inbox": Now("inbound.arrivals", {"Inbox": "Arrivals"}),
    "inbound.intake": Now(arguments={"inbox": "arrivals"}),
    "inbound.membership": Now("inbound.joining", arguments={"desk": "situation"}),
    "inbound.messages": Now(
        names={
            "Answer": "Handled",
            "Route": "inbound.readings:Reading",
            "route": "inbound.readings:read",
        }
    ),
    "inbound.purchase": Now("inbound.buying", arguments={"desk": "situation"}),
    "inbound.reassembly": Now(arguments={"inbox": "arrivals"}),
    "outbound.batching": Now(
        names={"Room": "Capacity", "Deal": "Batched", "deal": "make_batches"},
        arguments={"room": "capacity"},
    ),
    "outbound.claim": Now(names={"Claimer": "outbound.version_1:Claimer"}),
    "outbound.clearance": Now(names={"sift": "clear_pushed"}),
    "outbound.pauses": Now(names={"in_force": "outbound.version_1:in_force"}),
    "paging": Now("records.paging"),
    "partners.caller": Now("partners.responses", {"Answer": "PartnerResponse"}),
    "records.consent": Now("consent.changes consent.endings consent.refunds"),
    "records.follow_up": Now("consent.follow_up consent.reconfirmation consent.reminders"),
    "records.notices": Now("consent.notices"),
    "records.recalls": Now("consent.recalls"),
    "records.reconcile": Now(
        "delivery.reconcile", {"Ending": "Conclusion"}, arguments={"endings": "conclusions"}
    ),
    "records.report_polls": Now("delivery.report_polls"),
    "revisions": Now("services.revisions"),
    "runtime.group_commit": Now(
        names={"Patience": "QueueLimits"}, arguments={"patience": "limits"}
    ),
    "support.blocks": Now("consent.blocks"),
    "support.trial": Now(names={"Answer": "Prediction"}),
    "text_files": Now("files.text_files"),
    "votes": Now("services.votes"),
}


def install() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder(MetaPathFinder):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith("engine.") or _short(name) not in MOVED:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            return ModuleSpec(name, _GoneLoader())
        spec.loader = _StillThereLoader(name, spec.origin)
        return spec


class _StillThereLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        now = MOVED[_short(module.__name__)]
        for name, thing in list(vars(module).items()) if now.arguments else ():
            if name.startswith("_") or getattr(thing, "__module__", "") != module.__name__:
                continue
            if inspect.isclass(thing) and "__init__" in vars(thing):
                constructor = _taking_old_arguments(thing.__init__, now.arguments)
                thing.__init__ = constructor  # type: ignore[method-assign]
            setattr(module, name, _taking_old_arguments(thing, now.arguments))
        _answer_to_old_names(module, now)


class _GoneLoader(Loader):
    def exec_module(self, module: ModuleType) -> None:
        old_path = module.__name__
        now = MOVED[_short(old_path)]
        homes = [_load(each) for each in now.modules.split()]
        if len(homes) == 1 and not now.arguments:  # the same object, so patching one patches both
            module = sys.modules[old_path] = homes[0]
        else:
            for home in reversed(homes):
                for name, thing in vars(home).items():
                    if not name.startswith("__"):
                        setattr(module, name, _taking_old_arguments(thing, now.arguments))
        _answer_to_old_names(module, now)


def _answer_to_old_names(module: ModuleType, now: Now) -> None:
    def find(name: str) -> object:
        if name == "__all__":  # for `import *`
            return [each for each in (*vars(module), *now.names) if not each.startswith("_")]
        if name in now.names:
            path, _, new_name = now.names[name].rpartition(":")
            thing = getattr(_load(path) if path else module, new_name)
            return _taking_old_arguments(thing, now.arguments)
        for home in () if name.startswith("_") else map(_load, now.modules.split()):
            if name in vars(home):
                return vars(home)[name]
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = find


def _taking_old_arguments(thing: Any, new_names: Mapping[str, str]) -> Any:
    if not (new_names and inspect.isfunction(thing)):
        return thing
    old_names = {new: old for old, new in new_names.items()}
    signature = inspect.signature(thing)
    if not old_names.keys() & signature.parameters.keys():
        return thing

    @functools.wraps(thing)
    def as_released(*arguments: object, **named: object) -> object:
        return thing(*arguments, **{new_names.get(k, k): value for k, value in named.items()})

    parameters = [
        each.replace(name=old_names.get(each.name, each.name))
        for each in signature.parameters.values()
    ]
    vars(as_released)["__signature__"] = signature.replace(parameters=parameters)
    return as_released


def _short(path: str) -> str:
    return path.removeprefix("engine.")


def _load(short_path: str) -> ModuleType:
    return importlib.import_module(f"engine.{short_path}")
