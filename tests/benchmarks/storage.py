"""The bytes that a purchase and a pushed message leave, each with its delivery report."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

import uvloop

from tests.benchmarks.installation import Installation, Sink

SUBSCRIBERS = 50_000
BYTES = (
    "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables WHERE relname = ANY('{}')"
)
GROWING = "{inbound_messages,messages,message_parts,delivery_reports,ledger_entries,ledger_sums}"
DELIVERED = "SELECT count(*) FROM messages WHERE state = 'delivered'"


def main():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        ours = Installation(stack, folder, Sink(stack), SUBSCRIBERS)
        work = {
            "a purchase": ours.messages,
            "a pushed message": lambda: uvloop.run(ours.push(95, SUBSCRIBERS)),
        }

        def after(job):
            job()
            ours.settle()  # the last calls of the load are answered meanwhile
            ours.report_all()
            ours.settle()
            return ours.value(BYTES.format(GROWING)), ours.value(DELIVERED)

        for name, job in work.items():
            # The first round makes the room for rows' passing versions, which later ones reuse.
            (size, count), (new_size, new_count) = after(job), after(job)
            print(f"{name}: {(new_size - size) / (new_count - count):.0f} bytes, with indexes")


if __name__ == "__main__":
    main()
