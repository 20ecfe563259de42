"""The form in which a person says how a file is to be read. `_file.html` draws it."""

from engine.console.visit import Visit
from engine.files.choices import Choices, parse_choices
from engine.files.isolation import as_file
from engine.files.summary import FileSummary, Unclear


def choices_of(visit: Visit) -> Choices:
    """Reads the form. A field is named like `column:Hinta`, and is empty if nothing was chosen."""
    _forget_choices_for_another_file(visit)

    def chosen(kind: str) -> list[tuple[str, str]]:
        fields = ((name.partition(":"), value) for name, value in visit.form.items() if value)
        return [
            (name, value) for (word, mark, name), value in fields if (word, mark) == (kind, ":")
        ]

    return parse_choices(
        column=[f"{meaning}={name}" for name, meaning in chosen("column")],
        status=[f"{status.strip()}={meaning}" for status, meaning in chosen("status")],
        row=[f"{row}={meaning}" for row, meaning in chosen("row")],
        sheet=[name for name, _ in chosen("sheet")],
        date_order=visit.field("date_order") or None,
        decimal_mark=visit.field("decimal_mark") or None,
        lost_zeros="lost_zeros" in visit.form,
    )


def _forget_choices_for_another_file(visit: Visit) -> None:
    """The form stays when another file is picked, but `row 7` is then another row."""
    this_file = f"{visit.field('into')} {visit.field('file')} {as_file(visit.file).seek(0, 2)}"
    if visit.form.get("chosen_for", this_file) != this_file:
        stale = [name for name in visit.form if ":" in name]
        for name in (*stale, "date_order", "decimal_mark", "lost_zeros"):
            visit.form.pop(name, None)
    visit.form["chosen_for"] = this_file


def summary_of_refusal(visit: Visit) -> FileSummary | None:
    """Gives how far a refused file was understood, if it could be opened at all."""
    return visit.error.summary if isinstance(visit.error, Unclear) else None
