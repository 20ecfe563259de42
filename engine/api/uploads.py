"""What the routes that import a file share: taking it in, and the options for reading it."""

import asyncio
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import IO, Annotated, Any

from litestar import Request
from litestar.di import NamedDependency, Provide
from litestar.params import FromQuery, QueryParameter, SkipValidation

from engine.api.parameters import UPLOAD
from engine.files.cells import DateOrder, DecimalMark
from engine.files.choices import Choices, parse_choices

_IN_MEMORY_BYTES = 2**20

AnyRequest = Request[Any, Any, Any]
TheChoices = NamedDependency[SkipValidation[Choices]]

_Columns = Annotated[
    list[str] | None,
    QueryParameter(description="MEANING=HEADING, or ignore=HEADING. It is remembered."),
]
_Statuses = Annotated[
    list[str] | None, QueryParameter(description="VALUE=MEANING. It is remembered.")
]
_Rows = Annotated[list[str] | None, QueryParameter(description="Like 7=ignore.")]
_Sheets = Annotated[list[str] | None, QueryParameter(description="Only these are read.")]


async def _choices(
    column: _Columns = None,
    status: _Statuses = None,
    row: _Rows = None,
    sheet: _Sheets = None,
    date_order: FromQuery[DateOrder | None] = None,
    decimal_mark: FromQuery[DecimalMark | None] = None,
    lost_zeros: FromQuery[bool] = False,
) -> Choices:
    return parse_choices(
        column=column or (),
        status=status or (),
        row=row or (),
        sheet=sheet or (),
        date_order=date_order,
        decimal_mark=decimal_mark,
        lost_zeros=lost_zeros,
    )


TABLE_UPLOAD: dict[str, Any] = UPLOAD | {"dependencies": {"choices": Provide(_choices)}}


@asynccontextmanager
async def received(request: AnyRequest) -> AsyncIterator[IO[bytes]]:
    """Takes the request's body into a temporary file, so that its size costs the node no memory."""
    with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as file:
        async for piece in request.stream():
            if piece:
                await asyncio.to_thread(file.write, piece)
        yield file
