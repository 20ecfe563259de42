"""The keys of a gateway with `kind = "steam"`."""

from typing import Literal

from engine.gateways.settings import Gateway, Line, Traits


class Steam(Gateway, frozen=True, kw_only=True):
    traits = Traits(
        features=("data", "wap_url", "bookmark_url"),
        can_charge=True,
        has_callbacks=True,
        replies_in_answer=True,
        holds_messages=True,
        home_country="FI",
    )

    free_client_id: Line | None = None
    charset: Literal["windows-1252", "utf-8"] = "windows-1252"
    udh_header: Literal["url", "hex"] = "url"
    https_lite: bool = False

    def callable_url(self, url: str) -> str:
        """With this scheme, Steam checks our certificate less strictly."""
        return f"fi-steam-https-lite{url[5:]}" if self.https_lite and url[:6] == "https:" else url

    @property
    def free_service(self) -> str | None:
        return self.free_client_id

    def can_address(self, msisdn: str | None) -> bool:
        """Steam reads a number in its own way, and says what it made of it."""
        return bool(msisdn)
