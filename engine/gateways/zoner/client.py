"""Our requests to Zoner, and what its answers mean. Errors come under HTTP 200."""

import re
from collections.abc import Sequence
from decimal import Decimal
from urllib.parse import urlencode

from msgspec.structs import replace

from engine.errors import flat_phrase, phrase
from engine.gateways.adapter import (
    Accepted,
    Call,
    Checked,
    Handover,
    NotSent,
    Question,
    Result,
    Scope,
    Subject,
    Trouble,
    for_all,
    refusal,
)
from engine.gateways.client import Client, Context
from engine.gateways.http import FORM, Answer, HttpLine, NoAnswer, handed_over, unexplained
from engine.gateways.zoner.mail import Mailer
from engine.gateways.zoner.reading import credits_in, is_out_of_credits
from engine.gateways.zoner.settings import CHARSET, Zoner
from engine.sms.numbers import sender_digits

_TRY_LATER, _BAD_PARAMETER = "-20", "-25"
_REFUSALS = {"-15": "number_refused", _BAD_PARAMETER: "bad_parameter", "-30": "country_not_allowed"}
_CREDITS = Question(Subject.CREDITS, every_seconds=600)


class ZonerClient(Client):
    ids_per_question = 1

    def __init__(self, gateway: Zoner, context: Context) -> None:
        super().__init__(gateway)
        password = context.secret("PASSWORD")
        self._gateway = gateway
        self._account = {"username": gateway.login, "password": password}
        self._line = HttpLine(gateway, password, settings=context.settings)
        self._mailer = Mailer(gateway, context) if gateway.transport == "smtp" else None
        self._doubts_login = False

    async def close(self) -> None:
        await self._line.close()

    async def send(self, call: Call) -> Result:
        if self._mailer:
            return await self._mailer.send(call)
        # A wrong login looks like a wrong message. Asking for credits tells them apart.
        if self._doubts_login and (trouble := (await self.ask(_CREDITS)).trouble):
            return for_all(
                call,
                NotSent(),
                Trouble(Scope.GATEWAY, flat_phrase("the login fails: {trouble}", trouble=trouble)),
            )
        self._doubts_login = False
        sender, [recipient] = sender_digits(call.sender), call.recipients
        answer = await self._request(
            numberto=recipient, numberfrom=sender, message=call.text, dr="1"
        )
        if isinstance(answer, NoAnswer) or answer.status != 200:
            return unexplained(call, answer)
        said = self._said(answer.body)
        if given := re.fullmatch(rb"OK +([0-9]{1,40})", answer.body.strip()):
            return for_all(call, Accepted((given[1].decode(),)))
        if is_out_of_credits(answer.body):
            result = for_all(call, NotSent(), Trouble(Scope.GATEWAY, said))
            return replace(result, credits=Decimal(0))
        if found := re.match(r"ERR *(-?[0-9]+)", said):
            if found[1] == _TRY_LATER:
                return for_all(call, NotSent(), Trouble(Scope.GATEWAY, said))
            self._doubts_login = found[1] == _BAD_PARAMETER or found[1] not in _REFUSALS
            return for_all(call, refusal(_REFUSALS.get(found[1], said)), Trouble(Scope.CALL, said))
        return unexplained(call, answer)

    def questions(self, numbers: Sequence[str]) -> list[Question]:
        return [
            *(Question(Subject.LATEST, (number,)) for number in numbers),
            *(Question(Subject.MESSAGES, (each,), self._gateway.poll_seconds) for each in numbers),
            _CREDITS,
        ]

    async def ask(self, question: Question) -> Handover:
        match question.subject, question.about:
            case Subject.MESSAGES, (number,):
                answer = await self._request(incoming=number)
            case Subject.LATEST, (number,):
                answer = await self._request(incoming=number, id="list")
            case Subject.REPORTS, (message_id,):
                answer = await self._request(id=message_id)
            case _:
                answer = await self._request()
        said = self._said(answer.body)
        if said.startswith("ERR") and b"\n" not in answer.body.strip():
            # About one id, it need only mean that the id is not known yet.
            return Handover(b"", None if question.subject is Subject.REPORTS else said)
        if question.subject is not Subject.CREDITS and is_out_of_credits(answer.body):
            return Handover(b"", said)
        return handed_over(answer)

    async def check(self) -> Checked:
        answer = await self.ask(_CREDITS)
        credits = credits_in(answer.raw)
        if answer.trouble or not credits:
            said = answer.trouble or self._said(answer.raw) or flat_phrase("an empty answer")
            return Checked(False, phrase("asking for credits gave: {said}", said=said))
        if self._mailer and (trouble := await self._mailer.check()):
            return Checked(False, trouble)
        return Checked(
            True, phrase("It accepts the login, and has {credits} credits.", credits=credits)
        )

    async def _request(self, **fields: str) -> Answer | NoAnswer:
        form = urlencode(self._account | fields, encoding=CHARSET, errors="replace")
        if self._gateway.transport == "get":
            return await self._line.get(f"/sms.php?{form}")
        return await self._line.post("/sms.php", FORM, form.encode())

    def _said(self, body: bytes) -> str:
        return self._line.quotable(body[:1000].decode(CHARSET).strip())
