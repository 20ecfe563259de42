"""A daily channel with a cap and reminders: its push and reports after years, against a week."""

import argparse
import tempfile
from contextlib import ExitStack
from pathlib import Path

import uvloop

from tests.benchmarks.installation import Installation, Sink

AGES = {"a week": 7, "a year": 365, "three years": 1095}
ROUNDS = 21  # in which each subscriber gets one reminder
CHANNEL = {
    "channels.horoscope.max_per_day": ROUNDS + 1,
    "channels.horoscope.remind_every_cents": ROUNDS * 95,
}

# A delivered push to everyone on each past day, with all the rows that it leaves.
HISTORY = """;
    UPDATE subscriptions SET (started_at, joined_at, consented_at, active_from, reminded_cents) = (
        SELECT at, at, at, at + interval '90 s', {days} * 95
        FROM (SELECT now() - interval '{days} days 1 h') t (at));
    INSERT INTO pushes (
        channel, text, price_cents, state, send_at, expires_at, fan_out_after, created_at,
        created_by)
    SELECT 'horoscope', 'x', 95, 'done', at, at + interval '12 h', NULL, at, 'x'
    FROM generate_series(now() - interval '{days} days', now() - interval '1 day', '1 day') at;
    INSERT INTO messages (
        kind, state, subscriber_id, push_id, subscription_id, gateway, sender, price_cents,
        revision, reference, created_at, due_at, sent_at, settled_at, expires_at)
    SELECT 'push', 'delivered', s.subscriber_id, p.id, s.id, 'steam', '16233', 95, 1,
           to_hex(extract(epoch FROM send_at)::int) || s.id / 20, send_at, send_at, send_at,
           send_at, expires_at
    FROM pushes p, subscriptions s ORDER BY p.id, s.id;
    INSERT INTO message_parts (message_id, part, gateway, gateway_id)
    SELECT id, 1, 'steam', 'x.' || 358450000000 + subscriber_id || '.' || id FROM messages;
    INSERT INTO delivery_reports (gateway, gateway_id, status, raw, received_at, message_id)
    SELECT 'steam', 'x.' || id, 'delivered', repeat('x', 120)::bytea, sent_at, id FROM messages;
    INSERT INTO ledger_entries (
        message_id, step, state, quantity, price_cents, vat_basis_points, own_vat, subscriber_id,
        billing_type, shortcode, service, occurred_at, recorded_at, day, posting_day, limit_day)
    SELECT id, step, CASE step WHEN 2 THEN 'billed' ELSE 'pending' END, 1 - 2 * (step % 2), 95,
           2550, false, subscriber_id, 'push', '16233', 'horoscope', sent_at, sent_at,
           day, day, day
    FROM messages, date(sent_at) AS day, LATERAL generate_series(0, 2 + 0 * id::int) step
"""
REMINDERS = "SELECT count(*) FROM messages WHERE purpose = 'reminder'"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subscribers", type=int, default=1000)
    count = parser.parse_args().subscribers
    with ExitStack() as stack:
        folder, sink = Path(stack.enter_context(tempfile.TemporaryDirectory())), Sink(stack)
        channels = {
            age: Installation(stack, folder / str(days), sink, count, 0, HISTORY.format(days=days))
            for age, days in AGES.items()
        }
        seconds = {(age, work): 0 for age in AGES for work in ("push", "reports")}
        for each in channels.values():
            each.apply(**CHANNEL)
            each.settle()
        for turn in range(-1, ROUNDS):  # the first warms them up
            for age in list(AGES)[:: -1 if turn % 2 else 1]:
                rate = uvloop.run(channels[age].push(95, count))[1]
                reports = channels[age].report_all(failing_every=20)
                if turn >= 0:
                    seconds[age, "push"] += count / rate
                    seconds[age, "reports"] += reports
        assert all(each.value(REMINDERS) >= count * 0.9 for each in channels.values())
    for (age, work), total in seconds.items():
        ratio = total / seconds["a week", work]
        print(f"{work} after {age}: {total / ROUNDS * 1000:.0f} ms, {ratio:.2f} × a week's")


if __name__ == "__main__":
    main()
