"""Parameters that several routes have."""

from typing import Annotated

from litestar.params import Parameter

Id = Annotated[int, Parameter(ge=0, lt=2**63)]
IdempotencyKey = Annotated[
    str | None,
    Parameter(
        header="Idempotency-Key",
        description="A repeat with the same key gets the first result, and sends nothing.",
    ),
]
