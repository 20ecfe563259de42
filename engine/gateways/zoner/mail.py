"""Sending through Zoner by mail. No id comes back, and so no report."""

import asyncio
from email import policy
from email.message import EmailMessage
from email.utils import format_datetime, make_msgid
from urllib.parse import quote_plus, urlsplit

from aiosmtplib import SMTP, SMTPException, SMTPResponseException

from engine.errors import flat_phrase
from engine.gateways.adapter import (
    Accepted,
    Call,
    NotSent,
    Result,
    Scope,
    Trouble,
    Unknown,
    for_all,
)
from engine.gateways.client import Context
from engine.gateways.http import plain_tls, quotable
from engine.gateways.zoner.settings import Zoner
from engine.settings import is_loopback
from engine.sms.numbers import sender_digits

_POLICY = policy.SMTP.clone(max_line_length=998, cte_type="7bit")


class Mailer:
    def __init__(self, gateway: Zoner, context: Context) -> None:
        self._gateway = gateway
        self._context = context

    async def send(self, call: Call) -> Result:
        server, has_left = self._server(), False
        try:
            async with asyncio.timeout(self._gateway.timeout_seconds):
                await self._open(server)
                has_left = True
                await server.data(self._mail(call))
        except (SMTPException, OSError, ValueError) as error:
            is_unknown = has_left and not (
                isinstance(error, SMTPResponseException) and error.code >= 400
            )
            trouble = Trouble(Scope.GATEWAY, self._quoted(error))
            return for_all(call, Unknown() if is_unknown else NotSent(), trouble)
        finally:
            server.close()
        return for_all(call, Accepted(()))

    async def check(self) -> str | None:
        server = self._server()
        try:
            async with asyncio.timeout(self._gateway.timeout_seconds):
                await self._open(server)
        except (SMTPException, OSError, ValueError) as error:
            return self._quoted(error)
        finally:
            server.close()
        return None

    def _server(self) -> SMTP:
        """The mail holds the account's password, so beyond this machine it goes only over TLS."""
        gateway, address = self._gateway, urlsplit(self._gateway.mail_url)
        return SMTP(
            hostname=address.hostname,
            port=address.port,
            local_hostname=gateway.mail_from.partition("@")[2],
            username=gateway.mail_login or None,
            password=self._context.secret("MAIL_PASSWORD") if gateway.mail_login else None,
            use_tls=address.scheme == "smtps",
            start_tls=address.scheme == "smtp" and not is_loopback(gateway.mail_url),
            tls_context=plain_tls(),
        )

    async def _open(self, server: SMTP) -> None:
        await server.connect()
        await server.mail(self._gateway.mail_from)
        await server.rcpt(self._gateway.mail_to)

    def _mail(self, call: Call) -> bytes:
        gateway = self._gateway
        fields = {
            "username": gateway.login,
            "password": self._context.secret("PASSWORD"),
            "numberfrom": sender_digits(call.sender),
            "numberto": call.recipients[0],
            "reply": gateway.mail_reply_to,
            "urltext": quote_plus(
                call.text
            ),  # encoded, it has no line or colon to pass for a field
        }
        mail = EmailMessage(_POLICY)
        mail["From"], mail["To"], mail["Subject"] = gateway.mail_from, gateway.mail_to, "SMS"
        mail["Date"] = format_datetime(self._context.clock.now())
        mail["Message-ID"] = make_msgid(domain=gateway.mail_from.partition("@")[2])
        mail.set_content("".join(f"{name}:{value}\n" for name, value in fields.items() if value))
        return mail.as_bytes()

    def _quoted(self, error: Exception) -> str:
        said = str(error) or flat_phrase("no answer in time")
        return quotable(
            flat_phrase("the mail server: {said}", said=said), self._context.secret("PASSWORD")
        )
