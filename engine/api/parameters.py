"""Parameters that several routes have."""

from typing import Annotated

from litestar.di import NamedDependency
from litestar.params import HeaderParameter, PathParameter, SkipValidation

from engine.core import Core

TheCore = NamedDependency[SkipValidation[Core]]
Actor = NamedDependency[str]
Id = Annotated[int, PathParameter(ge=0, le=2**53)]
IdempotencyKey = Annotated[
    str | None,
    HeaderParameter(
        name="Idempotency-Key",
        description="A repeat with the same key gets the first result, and sends nothing.",
    ),
]
