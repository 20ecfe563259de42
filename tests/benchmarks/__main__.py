"""`make bench`: every benchmark, or the one that is named, with any options of its own."""

import subprocess
import sys

NAMES = (
    "traffic",
    "live_content",
    "webhooks",
    "slow_gateway",
    "daily_channel",
    "votes",
    "ledger",
    "storage",
    "pages",
    "uploads",
)

if __name__ == "__main__":
    wanted, options = sys.argv[1:2] or NAMES, sys.argv[2:]
    if wanted[0] not in (*NAMES, "release"):
        sys.exit(f"There is no benchmark {wanted[0]!r}. There is: {', '.join(NAMES)}, release.")
    for name in wanted:
        print(f"== {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"tests.benchmarks.{name}", *options]).returncode:
            sys.exit(1)
