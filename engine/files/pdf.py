"""Laying a document out on A4 pages. ReportLab is slow to import, so import this where it is used.

The font is Bitstream Vera, which comes with ReportLab and is embedded in the file. It has the
letters of Finnish, Swedish and Estonian, and the euro sign.
"""

import io
import threading
import unicodedata
from collections.abc import Sequence
from html import escape
from typing import Any

from reportlab.lib import colors
from reportlab.lib.enums import TA_RIGHT
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import (
    BaseDocTemplate,
    CondPageBreak,
    Flowable,
    Frame,
    KeepTogether,
    PageTemplate,
    Paragraph,
    Spacer,
    Table,
)

from engine.files.document import Document, Fact, Section

_PLAIN, _BOLD = TTFont("Vera", "Vera.ttf"), TTFont("Vera-Bold", "VeraBd.ttf")
pdfmetrics.registerFont(_PLAIN)
pdfmetrics.registerFont(_BOLD)
_ONE_AT_A_TIME = threading.Lock()  # all documents read their letters from those two objects

_MARGIN = 20 * mm
_WIDTH = A4[0] - 2 * _MARGIN
_PADDING = 4
_GREY, _RULE = colors.HexColor("#555b6e"), colors.HexColor("#c9cdd9")

_TEXT = ParagraphStyle("text", fontName="Vera", fontSize=8.5, leading=11.5)
_STRONG = ParagraphStyle("strong", _TEXT, fontName="Vera-Bold")
_MUTED = ParagraphStyle("muted", _TEXT, textColor=_GREY)
_NOTE = ParagraphStyle("note", _MUTED, spaceAfter=4)
_TITLE = ParagraphStyle("title", _STRONG, fontSize=17, leading=22, spaceAfter=8)
_ISSUER = ParagraphStyle("issuer", _STRONG, fontSize=11, leading=15)
_HEADING = ParagraphStyle("heading", _ISSUER, spaceBefore=12, spaceAfter=4)

_CELLS: list[Any] = [
    ("FONT", (0, 0), (-1, -1), "Vera"),
    ("VALIGN", (0, 0), (-1, -1), "TOP"),
    ("TOPPADDING", (0, 0), (-1, -1), 2),
    ("BOTTOMPADDING", (0, 0), (-1, -1), 2),
    ("LEFTPADDING", (0, 0), (-1, -1), 0),
    ("RIGHTPADDING", (0, 0), (-1, -1), 0),
]


def render(document: Document) -> bytes:
    """The same document gives the same bytes."""
    with _ONE_AT_A_TIME:
        # The first round only counts the pages, for the footer to say "of 3".
        _, page_count = _lay_out(document, 0)
        return _lay_out(document, page_count)[0]


def _lay_out(document: Document, page_count: int) -> tuple[bytes, int]:
    def draw_footer(canvas: Canvas, _: BaseDocTemplate) -> None:
        canvas.setFont("Vera", 7)
        canvas.setFillColor(_GREY)
        canvas.drawString(_MARGIN, 12 * mm, _printable(document.footer))
        pages = document.page_number.format(page=canvas.getPageNumber(), pages=page_count)
        canvas.drawRightString(_MARGIN + _WIDTH, 12 * mm, pages)

    frame = Frame(_MARGIN, _MARGIN, _WIDTH, A4[1] - 2 * _MARGIN, leftPadding=0, rightPadding=0)
    template = BaseDocTemplate(
        file := io.BytesIO(),
        pagesize=A4,
        pageTemplates=[PageTemplate(frames=[frame], onPage=draw_footer)],
        title=document.title,
        author=document.issuer[0] if document.issuer else "",
        subject="",
        creator="Piippu",
        initialFontName="Vera",
        invariant=True,
    )
    story = _opening(document)
    for section in document.sections[:-1]:
        story += _section(section)
    # The last section stays with the signature, so that nobody signs an empty page.
    ending = [part for section in document.sections[-1:] for part in _titled(section)]
    template.build([*story, KeepTogether([*ending, *_lines_to_fill_in(document.to_fill_in)])])
    return file.getvalue(), template.page


def _opening(document: Document) -> list[Flowable]:
    issuer = [_text(line, _TEXT if at else _ISSUER) for at, line in enumerate(document.issuer)]
    facts = [[_text(name, _MUTED), _text(value, _TEXT)] for name, value in document.facts]
    return [
        _text(document.title, _TITLE),
        *issuer,
        Spacer(0, 10),
        Table(facts, colWidths=[32 * mm, _WIDTH - 32 * mm], style=_CELLS),
    ]


def _section(section: Section) -> list[Flowable]:
    # A title starts a new page unless there is room under it for the first rows.
    return [CondPageBreak(38 * mm if section.rows or section.facts else 18 * mm), *_titled(section)]


def _titled(section: Section) -> list[Flowable]:
    story: list[Flowable] = [_text(section.title, _HEADING)]
    if section.note:
        story.append(_text(section.note, _NOTE))
    if section.facts:
        story.append(_facts(section.facts))
    return [*story, _table(section)] if section.rows else story


def _facts(facts: Sequence[Fact]) -> Table:
    """A value that is longer than a page is split between pages."""
    cells = [[_lines(each.label, _MUTED), _lines(each.value, _TEXT)] for each in facts]
    style = [
        *_CELLS,
        ("LINEABOVE", (0, 0), (-1, -1), 0.25, _RULE),
        ("RIGHTPADDING", (0, 0), (0, -1), 6),
    ]
    return Table(cells, colWidths=[56 * mm, _WIDTH - 56 * mm], style=style, splitInRow=1)


def _lines(text: str, look: ParagraphStyle) -> list[Paragraph]:
    return [_text(line, look) for line in text.split("\n")]


def _table(section: Section) -> Table:
    """The figures get the width that they need, and the names the rest."""
    rows = [(section.headings, _MUTED), *((row, _TEXT) for row in section.rows)]
    style = [*_CELLS, ("LINEBELOW", (0, 0), (-1, -1), 0.25, _RULE)]
    if section.total:
        rows.append((section.total, _STRONG))
        style += [("LINEABOVE", (0, -1), (-1, -1), 0.75, _GREY), ("NOSPLIT", (0, -2), (-1, -1))]
    widths = [
        max(20 * mm, 3 * _PADDING + max(_width_of(row[column], look) for row, look in rows))
        for column in range(1, len(section.headings))
    ]
    # Sums in the billions would leave no room for the names, and so they wrap instead.
    shrinking = min(1.0, (_WIDTH - 30 * mm) / sum(widths))
    widths = [width * shrinking for width in widths]
    cells = [_cells(row, look) for row, look in rows]
    return Table(cells, colWidths=[_WIDTH - sum(widths), *widths], style=style, repeatRows=1)


def _cells(row: Sequence[str], look: ParagraphStyle) -> list[Paragraph]:
    name, *figures = row
    right = ParagraphStyle("figure", look, alignment=TA_RIGHT)
    return [_text(name, look), *(_text(figure, right) for figure in figures)]


def _lines_to_fill_in(labels: Sequence[str]) -> list[Flowable]:
    if not labels:
        return []
    gap = 8 * mm
    width = (_WIDTH - gap * (len(labels) - 1)) / len(labels)
    # A label and a gap take turns, and only the labels have a line above them.
    cells = [cell for label in labels for cell in (_text(label, _MUTED), "")][:-1]
    lines = [("LINEABOVE", (at, 0), (at, 0), 0.5, _GREY) for at in range(0, len(cells), 2)]
    widths = ([width, gap] * len(labels))[:-1]
    return [Spacer(0, 16 * mm), Table([cells], widths, style=[*_CELLS, *lines])]


def _width_of(text: str, look: ParagraphStyle) -> float:
    return pdfmetrics.stringWidth(_printable(text), look.fontName, look.fontSize)


def _text(text: str, look: ParagraphStyle) -> Paragraph:
    """A paragraph reads markup, so the text is escaped."""
    return Paragraph(escape(_printable(text), quote=False), look)


def _printable(text: str) -> str:
    """A letter that the font lacks is written as its code point, and not as an empty box."""
    known = _PLAIN.face.charToGlyph
    return "".join(
        letter if ord(letter) in known else f"[U+{ord(letter):04X}]"
        for letter in unicodedata.normalize("NFC", text)
    )
