"""A paid push through a gateway that takes 100 ms a call, beside what its connections allow."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

import uvloop

from tests.benchmarks.installation import Installation, Sink, show

SECONDS_A_CALL, RECIPIENTS, SECONDS = 0.1, 20, 5


def main():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        sink = Sink(stack, SECONDS_A_CALL)
        for connections in (1, 4, 16):
            most = connections * RECIPIENTS / SECONDS_A_CALL
            with ExitStack() as own:
                ours = Installation(own, folder / str(connections), sink, int(most * SECONDS))
                ours.apply(**{"gateways.steam.connections": connections})
                rates = [uvloop.run(ours.push(95, ours.subscribers))[1] for _ in range(3)]
            # The sink counts a call as it comes, so the last one's own time must be added.
            rates = [ours.subscribers / (ours.subscribers / r + SECONDS_A_CALL) for r in rates]
            show(f"{connections} connections, a second", rates, ".0f")
            show(f"{connections} connections / the most", [rate / most for rate in rates])


if __name__ == "__main__":
    main()
