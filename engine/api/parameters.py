"""Parameters that several routes have."""

from typing import Annotated, Any

from litestar import Request
from litestar.datastructures import State
from litestar.di import NamedDependency, Provide
from litestar.params import HeaderParameter, PathParameter, QueryParameter, RawBody, SkipValidation

from engine.core import Core
from engine.files.tables import MAX_BYTES
from engine.finance.periods import parse_day
from engine.records.scanning import Days
from engine.staff.access import Role

TheCore = NamedDependency[SkipValidation[Core]]
TheRole = NamedDependency[Role]
Cursor = Annotated[int | None, QueryParameter(ge=1, le=2**53, description="The last next_cursor.")]
Limit = Annotated[int, QueryParameter(ge=1, le=500)]
Sort = Annotated[
    str | None,
    QueryParameter(max_length=40, description="A column. A minus before it reverses the order."),
]
Wanted = Annotated[str | None, QueryParameter(max_length=200)]  # a filter's text
Id = Annotated[int, PathParameter(ge=0, le=2**53)]
IdempotencyKey = Annotated[
    str | None,
    HeaderParameter(
        name="Idempotency-Key",
        description="A repeat with the same key gets the first result, and sends nothing.",
    ),
]
FirstDay = Annotated[str | None, QueryParameter(name="from", description="Like 2026-12-01.")]
LastDay = Annotated[str | None, QueryParameter(name="to", description="It is included.")]

# The body is the file itself, CSV or XLSX.
Upload = RawBody
UPLOAD: dict[str, Any] = {"status_code": 200, "request_max_body_size": MAX_BYTES}


def parse_days(first: str | None, last: str | None) -> Days:
    return Days(
        parse_day("from", first) if first else None, parse_day("to", last) if last else None
    )


async def _core(state: State) -> Core:
    core: Core = state.node.core
    return core


async def _role(request: Request[Any, Any, Any]) -> Role:
    return Role(request.state.role)


DEPENDENCIES = {"core": Provide(_core), "acting": Provide(_role)}
