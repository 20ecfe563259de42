"""What every command that imports a file shares: its options, its progress and its summary."""

import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, get_args

import click

from billing.money import price_text
from engine.files.cells import DateOrder, DecimalMark
from engine.files.choices import IGNORE, parse_choices
from engine.files.summary import FileSummary, LeftOutRows, Unclear
from engine.records import running_imports

_OPTIONS = [
    click.option("--dry-run", is_flag=True, help="Show how it is read; change nothing."),
    click.option(
        "--column",
        multiple=True,
        metavar="MEANING=HEADING",
        help="What a column is. ignore=HEADING leaves it out. It is remembered.",
    ),
    click.option(
        "--status", multiple=True, metavar="VALUE=MEANING", help="What a status means. Remembered."
    ),
    click.option("--row", multiple=True, metavar="N=MEANING", help="Like 7=ignore."),
    click.option("--sheet", multiple=True, metavar="NAME", help="Read only the sheets named."),
    click.option("--date-order", type=click.Choice(get_args(DateOrder)), help="For 01/02/2026."),
    click.option("--decimal-mark", type=click.Choice(get_args(DecimalMark)), help="For 1,234."),
    click.option("--lost-zeros", is_flag=True, help="Read 401234567 as 0401234567."),
]
_CHOICES = ("column", "status", "row", "sheet", "date_order", "decimal_mark", "lost_zeros")


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Gives the command `dry_run` and `choices`. If the file is unclear, shows how it was read."""

    @functools.wraps(command)
    def with_choices(**given: Any) -> None:
        choices = parse_choices(**{name: given.pop(name) for name in _CHOICES})
        try:
            command(**given, choices=choices)
        except Unclear as unclear:
            show_summary(unclear.summary, in_full=True)
            raise

    return functools.reduce(lambda inner, option: option(inner), reversed(_OPTIONS), with_choices)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Keeps one line up to date, if standard error is a terminal."""

    def draw(now: running_imports.RunningImport) -> None:
        click.echo(
            f"\r\x1b[K{now.stage.capitalize()}: {now.done} of {now.total}", nl=False, err=True
        )

    is_terminal = sys.stderr.isatty()
    running_imports.watcher.set(draw if is_terminal else None)
    try:
        yield
    finally:
        if is_terminal:
            click.echo("\r\x1b[K", nl=False, err=True)


def show_summary(summary: FileSummary, *, in_full: bool) -> None:
    """Always names what was left out. `in_full` adds the meanings, the first rows and the sum."""
    lines = _understood(summary) if in_full else []
    lines += [
        f"Left out: sheet {sheet.name!r}. {sheet.left_out_because}"
        for sheet in summary.sheets
        if sheet.left_out_because
    ]
    unused = [each.name for each in summary.columns if each.meaning in (None, IGNORE)]
    if unused:
        lines.append(f"Left out: {_plural('column', unused)} {', '.join(map(repr, unused))}.")
    lines += [_left_out(each, names_sheet=len(summary.sheets) > 1) for each in summary.left_out]
    for line in (*lines, *summary.notes):
        click.echo("".join(each if each.isprintable() else " " for each in line))


def _understood(summary: FileSummary) -> list[str]:
    lines = []
    for sheet in dict.fromkeys(each.sheet for each in summary.columns):
        used = [c for c in summary.columns if c.sheet == sheet and c.meaning not in (None, IGNORE)]
        meanings = ", ".join(f"{each.name!r} is {each.meaning}" for each in used)
        lines.append(f"Columns{f' of {sheet!r}' * bool(sheet)}: {meanings or 'none is known'}.")
    if summary.preview:
        names = list(dict.fromkeys(name for row in summary.preview for name in row))
        table = [names, *([row.get(name, "") for name in names] for row in summary.preview)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines += [f"  {'  '.join(map(str.ljust, row, widths))}".rstrip() for row in table]
        total = "" if summary.sum_cents is None else f" Their sum: {price_text(summary.sum_cents)}."
        lines.append(f"Rows read: {summary.rows_read}.{total}")
    return lines


def _left_out(rows: LeftOutRows, *, names_sheet: bool) -> str:
    numbers = ", ".join(map(str, rows.first_rows))
    more = f" and {rows.count - len(rows.first_rows)} more" * (rows.count > len(rows.first_rows))
    where = f" of {rows.sheet!r}" * names_sheet
    return (
        f"Left out: {_plural('row', rows.first_rows)} {numbers}{more}{where}. "
        f"{rows.reason}: {rows.example!r}."
    )


def _plural(word: str, things: Sequence[object]) -> str:
    return word + "s" * (len(things) > 1)
