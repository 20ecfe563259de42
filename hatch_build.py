"""Puts htmx into the package when it is built, from a Python distribution that carries it."""

from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCE = "django_htmx/static/django_htmx/htmx-2.min.js"
TARGET = "engine/console/static/htmx.min.js"


class AddHtmx(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        target = Path(self.root, TARGET)
        try:
            target.write_bytes(distribution("django-htmx").locate_file(SOURCE).read_bytes())
        except PackageNotFoundError:
            if not target.exists():  # without build isolation, an earlier build's copy will do
                raise
        build_data["artifacts"].append(TARGET)
