"""Finding a list of numbers as version 1 gave it, for programs that call that function."""

import io
from collections.abc import Collection, Mapping

from engine.files import version_1
from engine.files.cells import NUMBER_HEADINGS
from engine.files.choices import Choices
from engine.files.reader import Collector, Reader
from engine.files.summary import Unclear
from engine.imports import block_reading, number_columns


def table_of_numbers(
    data: bytes, more: Mapping[str, Collection[str]], country: str
) -> version_1.Table:
    """Finds the table under a header, or else the one column that holds phone numbers."""
    names = {"number": NUMBER_HEADINGS, **more}
    if headed := version_1.find_table(version_1.read_sheets(data), names, ["number"]):
        return headed
    reader = Reader(io.BytesIO(data), Collector(), block_reading.form(country), Choices(), ())
    tables = number_columns.find_tables(reader, country)
    if reader.summary.questions:
        raise Unclear(reader.summary)
    columns = {"number": tables[0].columns("number")[0]}
    return version_1.Table(columns, None, list(reader.rows(tables[0])))
