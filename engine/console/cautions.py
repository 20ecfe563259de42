"""Asking first, where what a form would do looks like a slip."""

import hashlib
import re
from collections.abc import Sequence

from engine.catalogue.faults import Finding
from engine.console.places import at_its_place
from engine.console.visit import Visit
from engine.errors import Conflict, phrase
from engine.services.revisions import Applied


class Unaccepted(Conflict):
    """The form is shown again with these, and with `mark` on the button that accepts them.

    The counts in `consequences` change from moment to moment, so they are no part of the mark.
    """

    def __init__(
        self,
        cautions: Sequence[str],
        consequences: Sequence[str] = (),
        findings: Sequence[Finding] = (),
    ) -> None:
        super().__init__(phrase("Nothing has been done yet. Is this what you meant?"))
        self.cautions, self.findings = [*consequences, *cautions], findings
        lines = [*cautions, *(re.sub(r"[0-9]+", "", each) for each in consequences)]
        self.mark = hashlib.sha256("\n".join(lines).encode()).hexdigest()[:32]

    def raise_unless_accepted(self, visit: Visit) -> None:
        if self.cautions and self.mark not in visit.form.values():
            raise self


def ask_first(visit: Visit, cautions: Sequence[str]) -> None:
    """It passes only if there are none, or the visitor has accepted these very ones."""
    Unaccepted(cautions).raise_unless_accepted(visit)


def brought_by(visit: Visit, dry_run: Applied) -> list[str]:
    """The cautions that a change brings, each with its place."""
    return [at_its_place(each) for each in dry_run.new_cautions]


def ask_about_change(visit: Visit, dry_run: Applied, consequences: Sequence[str] = ()) -> None:
    question = Unaccepted(brought_by(visit, dry_run), consequences, dry_run.new_cautions)
    question.raise_unless_accepted(visit)
