"""The keys of a gateway with `kind = "steam"`."""

from typing import Literal

from engine.gateways.settings import Gateway, Line


class Steam(Gateway, frozen=True, kw_only=True):
    free_client_id: Line | None = None
    charset: Literal["windows-1252", "utf-8"] = "windows-1252"

    @property
    def free_service(self) -> str | None:
        return self.free_client_id
