import asyncio
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
async def test_schemathesis_finds_no_server_error(world, tmp_path):
    await world.subscribe()
    await world.push()
    await world.text("sää")
    process = await asyncio.create_subprocess_exec(
        Path(sys.executable).with_name("schemathesis"),
        *("run", f"{world.url}/api/v1/openapi.json", "-H", f"Authorization: Bearer {world.token}"),
        *("--checks", "not_a_server_error", "--phases", "examples,coverage,fuzzing"),
        *("--max-examples", "10", "--seed", "1", "--suppress-health-check", "all", "--no-color"),
        *("--exclude-operation-id", "revoke_token"),  # it would find and revoke its own
        cwd=tmp_path,
        env={"NO_PROXY": "*"},
        stdout=asyncio.subprocess.PIPE,
    )
    output, _ = await process.communicate()
    assert process.returncode == 0, output.decode()
    assert "user created" in [
        line["action"] for line in (await world.get("/audit", limit=500))["items"]
    ]
