"""The embedded PostgreSQL's cache must fit in the memory that it is allowed."""

import pytest

from engine.database.tuning import for_speed

MB = 2**20


def cache_under(root, groups, limits):
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, content in (files | {"proc/self/cgroup": groups}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{content}\n")
    return for_speed(root)["shared_buffers"]


@pytest.mark.parametrize(
    ("groups", "limits", "cache"),
    [
        ("0::/", {"memory.max": 800 * MB}, "200MB"),
        ("0::/a/b", {"a/memory.max": 600 * MB, "a/b/memory.max": "max"}, "150MB"),
        ("4:memory:/docker/1\n1:cpu:/", {"memory/memory.limit_in_bytes": 700 * MB}, "175MB"),
        ("0::/", {"memory.max": 300 * MB}, "128MB"),
    ],
)
def test_the_cache_is_a_quarter_of_the_tightest_limit(tmp_path, groups, limits, cache):
    assert cache_under(tmp_path, groups, limits) == cache


def test_without_a_limit_the_machine_decides(tmp_path):
    cache = for_speed(tmp_path)["shared_buffers"]
    assert 128 < int(cache.removesuffix("MB")) <= 2048
    assert cache_under(tmp_path, "0::/", {"memory.max": 2**62}) == cache
