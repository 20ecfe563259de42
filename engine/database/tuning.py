"""The embedded PostgreSQL's settings for speed, fitted to the memory that there is."""

import os
from contextlib import suppress
from pathlib import Path

_LEAST_CACHE_MB, _MOST_CACHE_MB = 128, 2048


def for_speed(root: Path = Path("/")) -> dict[str, str]:
    """The cache takes memory only as it fills. Indexes that outgrow it slow every message."""
    cache_mb = min(max(_memory_bytes(root) // 4 // 2**20, _LEAST_CACHE_MB), _MOST_CACHE_MB)
    return {
        "shared_buffers": f"{cache_mb}MB",
        "max_wal_size": "2GB",
        # Else a push's writes pile up in the kernel, and commits stall while a checkpoint syncs.
        "backend_flush_after": "256kB",
    }


def _memory_bytes(root: Path) -> int:
    """The machine's, or the least that a control group around this process allows."""
    limits, groups = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")], []
    with suppress(OSError):  # only Linux has them
        groups = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    for line in groups:
        _, controller, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controller else "memory.max"  # version 1, or 2
        for each in (own := Path(group.lstrip("/")), *own.parents):
            with suppress(OSError, ValueError):  # it has none, or says "max"
                limits.append(int((root / "sys/fs/cgroup" / controller / each / name).read_text()))
    return min(limits)
