"""Pushes and free messages."""

from litestar import get, post

from engine import lookups
from engine.access import Role
from engine.api.guard import ANY_ROLE, only
from engine.api.v1.parameters import Id, IdempotencyKey
from engine.core import Core
from engine.outbound import free_messages, pushes


@post("/channels/{name:str}/pushes", opt=only(Role.OPERATOR))
async def create_push(
    core: Core, actor: str, name: str, data: pushes.NewPush, key: IdempotencyKey = None
) -> pushes.Push:
    return await pushes.create(core, name, data, by=actor, idempotency_key=key)


@get("/pushes/{push_id:int}", opt=ANY_ROLE)
async def get_push(core: Core, push_id: Id) -> pushes.Push:
    async with core.database.connection() as sql:
        return await pushes.get(sql, push_id)


@post("/messages", opt=only(Role.OPERATOR))
async def create_message(
    core: Core, data: free_messages.NewMessage, key: IdempotencyKey = None
) -> lookups.Message:
    return await lookups.message(core, await free_messages.create(core, data, idempotency_key=key))


@get("/messages/{message_id:int}", opt=ANY_ROLE)
async def get_message(core: Core, message_id: Id) -> lookups.Message:
    return await lookups.message(core, message_id)


ROUTES = [create_push, get_push, create_message, get_message]
