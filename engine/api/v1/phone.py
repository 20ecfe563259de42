"""The virtual phone. Each token has its own, and nothing that it does is real."""

from litestar import delete, get, post
from litestar.params import JSONBody

from engine.api.guard import ANY_ROLE
from engine.api.parameters import TheCore
from engine.support.virtual_phone import conversation
from engine.support.virtual_phone.conversation import Conversation, NewText, Spending, Wait


@get("/phone", opt=ANY_ROLE)
async def get_phone(core: TheCore) -> Conversation:
    return await conversation.look(core)


@post("/phone/texts", status_code=200, opt=ANY_ROLE)
async def text_from_phone(core: TheCore, data: JSONBody[NewText]) -> Conversation:
    """It is answered by the real rules, and reaches no gateway, ledger or subscriber."""
    return await conversation.send_text(core, data)


@post("/phone/pushes", status_code=200, opt=ANY_ROLE)
async def push_to_phone(core: TheCore, data: JSONBody[conversation.PhonePush]) -> Conversation:
    """Only this phone gets it, if a subscriber in its place would."""
    return await conversation.push(core, data)


@post("/phone/waits", status_code=200, opt=ANY_ROLE)
async def let_phone_wait(core: TheCore, data: JSONBody[Wait]) -> Conversation:
    """Puts the phone's own clock forward. What the schedules would send meanwhile arrives."""
    return await conversation.wait(core, data)


@post("/phone/spending", status_code=200, opt=ANY_ROLE)
async def add_to_phone_bill(core: TheCore, data: JSONBody[Spending]) -> Conversation:
    """For trying the spending limits."""
    return await conversation.spend(core, data)


@delete("/phone", opt=ANY_ROLE)
async def clear_phone(core: TheCore) -> None:
    await conversation.start_over(core)


ROUTES = [get_phone, text_from_phone, push_to_phone, let_phone_wait, add_to_phone_bill, clear_phone]
EXAMPLES = {
    "text_from_phone": {"shortcode": "16233", "text": "HORO"},
    "push_to_phone": {"channel": "horoscope", "text": "A good day for careful sums."},
    "let_phone_wait": {"seconds": 90},
    "add_to_phone_bill": {"cents": 29900},
}
