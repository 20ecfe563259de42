"""Using the console over plain HTTP."""

import re

import httpx

from engine.gateways.http import tls
from engine.staff import users

PASSWORD = "correct horse battery"


class Person:
    def __init__(self, http):
        self.http, self.csrf = http, ""

    @classmethod
    async def arrive(cls, world):
        http = httpx.AsyncClient(base_url=world.url, trust_env=False, verify=tls())
        person = cls(await world.stack.enter_async_context(http))
        await person.get("/sign-in")
        person.first_csrf = person.csrf
        return person

    @classmethod
    async def signed_in(cls, world, role, name=None):
        await users.create(world.core, users.NewUser(name or role, role, PASSWORD))
        person = await cls.arrive(world)
        assert (
            await person.post("/sign-in", name=name or role, password=PASSWORD)
        ).status_code == 303
        await person.get("/account")
        return person

    async def get(self, path):
        answer = await self.http.get(f"/console{path}")
        if found := re.search(r'name="csrf" value="(\w+)"', answer.text):
            self.csrf = found[1]
        return answer

    async def confirm(self, path, **form):
        """Sends a form that asks first, and says yes."""
        asked = await self.post(path, **form)
        mark = re.search(r'name="(confirmed_\w+)"', asked.text)[1]
        return await self.post(path, **form, **{mark: "1"})

    async def post(self, path, **form):
        return await self.http.post(f"/console{path}", data={"csrf": self.csrf, **form})
