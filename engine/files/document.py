"""A document of titled tables, as it is handed to `pdf.py`. Every string in it is plain text."""

from collections.abc import Sequence

from msgspec import Struct


class Fact(Struct, frozen=True):
    label: str
    value: str  # it may be long, and have several lines
    is_verbatim: bool = False  # it is someone's own words, or a machine's


class Section(Struct, frozen=True, kw_only=True):
    title: str
    note: str = ""
    headings: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()  # a name, which may wrap, and then figures
    total: Sequence[str] = ()
    facts: Sequence[Fact] = ()


class Document(Struct, frozen=True, kw_only=True):
    title: str
    issuer: Sequence[str]  # its name, and then further lines
    facts: Sequence[tuple[str, str]]
    sections: Sequence[Section]
    to_fill_in: Sequence[str]  # the labels of the lines that are written by hand
    footer: str
    page_number: str = "Page {page} of {pages}"
