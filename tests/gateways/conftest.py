from functools import partial

import pytest

from tests.gateways.rig import Rig


@pytest.fixture
def gateway(world):
    return partial(Rig.open, world)
