"""Our requests to Cellsynt, and what its answers mean.

The vendor forbids sending a message again automatically after it has had an `Error:`. So when the
credits run out, the message waits for a person. After an error about the login, no message is
offered until an empty order shows that someone has put the login right.
"""

import re
from decimal import Decimal
from urllib.parse import urlencode

from msgspec.structs import replace

from engine.errors import phrase
from engine.gateways.adapter import (
    Accepted,
    Call,
    Checked,
    NotSent,
    Refused,
    Result,
    Scope,
    Trouble,
    for_all,
)
from engine.gateways.cellsynt.settings import Cellsynt
from engine.gateways.client import Client, Context
from engine.gateways.http import FORM, Answer, HttpLine, NoAnswer, unexplained
from engine.sms.content import Extras
from engine.sms.numbers import SenderType, sender_digits, sender_type
from engine.sms.segments import alphabet_for, whole

_ORIGINATORS = {
    SenderType.ALPHANUMERIC: "alpha",
    SenderType.NATIONAL: "shortcode",
    SenderType.INTERNATIONAL: "numeric",
}
_TYPES = {"gsm": "text", "ucs2": "unicode", "binary": "binary"}
_NO_CREDITS = re.compile(r"out of credits", re.IGNORECASE)
_WRONG_LOGIN = re.compile(r"username|password|authenti|login", re.IGNORECASE)
_BAD_NUMBER = re.compile(r"destination|recipient", re.IGNORECASE)
_EMPTY_ORDER = re.compile(r"destination|parameter", re.IGNORECASE)


class CellsyntClient(Client):
    def __init__(self, gateway: Cellsynt, context: Context) -> None:
        super().__init__(gateway)
        self.most_recipients = gateway.recipients_per_call
        password = context.secret("PASSWORD")
        self._account = {"username": gateway.login, "password": password, "charset": "UTF-8"}
        self._line = HttpLine(gateway, password, settings=context.settings)
        self._doubts_login = False

    async def close(self) -> None:
        await self._line.close()

    async def send(self, call: Call) -> Result:
        if self._doubts_login and not (login := await self.check()).is_sound:
            return for_all(call, NotSent(), Trouble(Scope.GATEWAY, login.text))
        self._doubts_login = False
        answer = await self._post(_form(call))
        if error := self._error_in(answer):
            if _NO_CREDITS.search(error):
                trouble = Trouble(Scope.GATEWAY, error, waits_for_person=True)
                return replace(for_all(call, NotSent(), trouble), credits=Decimal(0))
            if _WRONG_LOGIN.search(error):
                self._doubts_login = True
                return for_all(call, NotSent(), Trouble(Scope.GATEWAY, error))
            refused = Refused(error, blames_message=bool(_BAD_NUMBER.search(error)))
            return for_all(call, refused, Trouble(Scope.CALL, error))
        if isinstance(answer, Answer) and answer.body.lstrip().startswith(b"OK:"):
            listed = answer.body.lstrip()[3:].decode("latin-1")
            ids = tuple(re.findall(r"[!-+\--~]{1,255}", listed)[: 6 * len(call.recipients)])
            return for_all(call, Accepted(ids, are_shared=len(call.recipients) > 1))
        return unexplained(call, answer)

    async def check(self) -> Checked:
        """An order without a destination can only be faulted, and the error says for what."""
        answer = await self._post({})
        error = self._error_in(answer)
        if error and _EMPTY_ORDER.search(error) and not _WRONG_LOGIN.search(error):
            return Checked(
                True, phrase("It does not refuse the login. It has no way to ask for credits.")
            )
        return Checked(False, error or answer.detail)

    async def _post(self, form: dict[str, object]) -> Answer | NoAnswer:
        return await self._line.post("/sms.php", FORM, urlencode(self._account | form).encode())

    def _error_in(self, answer: Answer | NoAnswer) -> str | None:
        said = answer.body[:1000].decode("latin-1").strip()
        is_error = isinstance(answer, Answer) and answer.status < 500 and said.startswith("Error:")
        return self._line.quotable(said) if is_error else None


def _form(call: Call) -> dict[str, object]:
    extras = call.extras or Extras()
    form: dict[str, object] = {
        "destination": ",".join(f"00{recipient}" for recipient in call.recipients),
        "originatortype": _ORIGINATORS[sender_type(call.sender)],
        "originator": sender_digits(call.sender),
        "type": _TYPES[alphabet_for(call.text, extras)],
        "expiry": int(call.valid_until.timestamp()),
    }
    if extras.data:
        form |= {"udh": whole("", extras).header.hex().upper(), "data": extras.data.upper()}
    else:
        form |= {"text": call.text, "allowconcat": Cellsynt.traits.most_parts}
    form |= {"flash": "true"} if extras.flash else {"class": extras.message_class}
    form["pid"] = extras.pid.upper()
    return {name: value for name, value in form.items() if value not in ("", None)}
