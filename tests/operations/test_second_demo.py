import re

import pytest

from engine.errors import Refusal
from engine.sandbox.demo import lock
from tests.command import Piippu, eventually


def test_the_lock_tells_where_the_first_demo_is_and_ends_with_it(tmp_path):
    def second():
        with pytest.raises(Refusal, match="A demo is already running") as refused:  # noqa: SIM117
            with lock.only_demo(tmp_path):
                pass
        return str(refused.value)

    for _ in range(2):
        with lock.only_demo(tmp_path) as note_console:
            assert "still starting" in second()
            note_console("http://127.0.0.1:8000/console")
            assert "Its console is at http://127.0.0.1:8000/console\n" in second()


async def test_the_demo_leaves_alone_data_that_a_node_is_serving(world):
    await lock.check_no_node(world.core)
    await (session := world.node._session).renew(["steam"])
    with pytest.raises(Refusal, match="A node is already running"):
        await lock.check_no_node(world.core)
    session.close()


@pytest.mark.slow
def test_a_second_demo_says_that_one_is_running_and_the_first_goes_on(tmp_path):
    piippu = Piippu(tmp_path)
    with piippu.started("demo", "--port", 0) as first:
        eventually(lambda: "Starting the demo" in first.output())
        assert "A demo is already running" in piippu.refusal("demo", "--port", 0)
        eventually(lambda: "Ctrl-C" in first.output() or first.poll() is not None, 120)
        console = re.search(r"http://\S+/console", first.output())[0]
        assert console in piippu.refusal("demo")
        where = re.search(r"sandbox text(.*) 0401234567", first.output())[1].split()
        assert "[2,00 €]" in piippu.run("sandbox", "text", *where, "0407654321", "16233", "weather")
    assert first.returncode == 0
