import asyncio

import pytest


@pytest.mark.parametrize(("headers", "status"), [({}, 413), ({"Authorization": "Bearer x"}, 401)])
async def test_a_large_body_gets_its_refusal_and_the_connection_lives_on(world, headers, status):
    answer = await world.api("POST", "/messages", content=b"x" * 5_000_000, headers=headers)
    assert answer.status_code == status
    following = await world.http.get("/healthz")
    assert following.extensions["network_stream"] is answer.extensions["network_stream"]


@pytest.mark.parametrize(
    "more", [["Transfer-Encoding: chunked"], ["Content-Length: 9", "Expect: 100-continue"]]
)
async def test_a_body_that_does_not_come_is_refused_all_the_same(world, more):
    reader, writer = await asyncio.open_connection("127.0.0.1", world.port)
    writer.write("\r\n".join(["POST /api/v1/messages HTTP/1.1", "Host: x", *more, "", ""]).encode())
    answer = await asyncio.wait_for(reader.read(), 10)
    writer.close()
    assert answer.startswith(b"HTTP/1.1 401")
    assert b"connection: close" in answer
