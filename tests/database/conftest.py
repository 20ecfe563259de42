import os

import pytest

from tests.database.servers import primary


@pytest.fixture(scope="session")
def postgres():
    with primary() as server:
        yield server


@pytest.fixture(autouse=True)
def _no_libpq_settings(server, monkeypatch, tmp_path):
    """Those of whoever runs the tests, unless the suite's own database may need them."""
    if not os.environ.get("PIIPPU_TEST_DATABASE_URL"):
        monkeypatch.setenv("HOME", str(tmp_path))
        for name in [name for name in os.environ if name.startswith("PG")]:
            monkeypatch.delenv(name)
