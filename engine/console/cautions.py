"""Asking first, where what a form would do looks like a slip."""

import hashlib
import re
from collections.abc import Sequence

from engine.console.visit import Visit
from engine.errors import Conflict
from engine.services.revisions import Applied


class Unaccepted(Conflict):
    """The form is shown again with these, and with `mark` on the button that accepts them."""

    def __init__(self, cautions: Sequence[str]) -> None:
        super().__init__("Nothing has been done yet. Is this what you meant?")
        self.cautions = cautions
        self.mark = hashlib.sha256("\n".join(cautions).encode()).hexdigest()[:32]


def ask_first(visit: Visit, cautions: Sequence[str]) -> None:
    """It passes only if there are none, or the visitor has accepted these very ones."""
    if cautions and (question := Unaccepted(cautions)).mark not in visit.form.values():
        raise question


def ask_about_change(visit: Visit, dry_run: Applied) -> None:
    """Only about what this change brings. A form has no line numbers."""
    lines = dry_run.warning.split("\n") if dry_run.warning else []
    ask_first(visit, [re.sub(r"^line \d+, ", "", each) for each in lines])
