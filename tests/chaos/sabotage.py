"""Each guard, how to break it in a copy of the source, and what the judge must then say."""

import shutil

from msgspec import Struct

from tests.chaos.judge import Verdict
from tests.command import ROOT


class Sabotage(Struct, frozen=True):
    verdict: Verdict
    faults: tuple[str, ...]  # those that the guard is there for
    edits: tuple[tuple[str, str, str], ...]  # a file, a text that it has once, and what replaces it

    def edited(self):
        """Each file's new source."""
        sources = {}
        for path, old, new in self.edits:
            source = sources.get(path) or (ROOT / path).read_text(encoding="utf-8")
            if (count := source.count(old)) != 1:
                raise LookupError(f"{path} has {old!r} {count} times. Update the sabotage.")
            sources[path] = source.replace(old, new)
        return sources

    def plant(self, folder):
        for part in ("billing", "subscriptions", "engine", "sql"):
            shutil.copytree(ROOT / part, folder / part)
        for path, source in self.edited().items():
            (folder / path).write_text(source, encoding="utf-8")


def _breaking(verdict, faults, *edits):
    return Sabotage(verdict, tuple(faults.split()), edits)


SABOTAGES = {
    "retry_key": _breaking(
        Verdict.CHARGED_TWICE,
        "cut_after_commit",
        (
            "engine/inbound/repeats.py",
            "_retry_key(gateway, message, content), former",
            "None, former",
        ),
    ),
    "no_resend_in_doubt": _breaking(
        Verdict.CHARGED_TWICE,
        "fail_after drop reorder",
        ("engine/outbound/outcomes.py", "case NotSent():", "case object():"),
    ),
    "free_reply_header": _breaking(
        Verdict.WRONG_PRICE,
        "",
        ("engine/gateways/steam/callbacks.py", '"X-Pipe-Success", "false"', '"X-Pipe", "false"'),
    ),
    "durable_commit": _breaking(
        Verdict.LOST,
        "crash",
        ("engine/database/pool.py", '"synchronous_commit": "on"', '"synchronous_commit": "off"'),
    ),
    "commit_before_answer": _breaking(
        Verdict.LOST,
        "kill",
        ("engine/inbound/spooled_reports.py", "            await commit\n", "            pass\n"),
    ),
    "window": _breaking(
        Verdict.INSIDE_WINDOW,
        "",
        ("subscriptions/eligibility.py", "return Hold(subscription.active_from)", "pass"),
    ),
    "window_restart": _breaking(
        Verdict.INSIDE_WINDOW,
        "",
        (
            "subscriptions/consent.py",
            "    subscription, days = _live_or_new(current, offer, request, now), ",
            "    now = current.joined_at if current and current.state is not State.ENDED else now\n"
            "    subscription, days = _live_or_new(current, offer, request, now), ",
        ),
    ),
    "stop": _breaking(
        Verdict.AFTER_STOP,
        "",
        ("subscriptions/eligibility.py", 'return Skip("not_subscribed")', "pass"),
        ("engine/consent/changes.py", "ANY($2) AND state = 'queued'", "ANY($2) AND false"),
    ),
    "overtaken_join": _breaking(
        Verdict.AFTER_STOP,
        "reorder cut_after_commit",
        ("subscriptions/consent.py", "and moment <= stop.sent_at", "and False"),
    ),
    "purchase_limit": _breaking(
        Verdict.PAST_LIMIT,
        "",
        ("engine/inbound/buying.py", "limits) is Waiver.OVER_LIMIT:", "limits) is None:"),
    ),
    "push_limit": _breaking(
        Verdict.PAST_LIMIT,
        "",
        ("engine/outbound/clearance.py", "if charge is Waiver.OVER_LIMIT:", "if False:"),
    ),
    "subscriber_lock": _breaking(
        Verdict.PAST_LIMIT,
        "",
        (
            "engine/records/subscribers.py",
            "DO UPDATE SET first_seen_at = excluded.first_seen_at WHERE false",
            "DO NOTHING",
        ),
    ),
    "failure_is_not_revenue": _breaking(
        Verdict.LEDGER_DIFFERS,
        "",
        (
            "engine/delivery/conclusions.py",
            '"failed": State.FAILED',
            '"failed": State.BILLED',
        ),
    ),
    "own_reference": _breaking(
        Verdict.LEDGER_DIFFERS,
        "kill_mid_call hang",
        ("engine/gateways/steam/callbacks.py", 'given.get("ref", "")', '""'),
    ),
    "spool": _breaking(
        Verdict.LOST,
        "outage",
        (
            "engine/inbound/spooled_reports.py",
            "await self._core.spool.put(Kind.REPORTS, entries)",
            "None",
        ),
    ),
    "timeline_check": _breaking(
        Verdict.CHARGED_TWICE,
        "fail_over_behind",
        ("engine/database/timeline.py", 'if moved["is_same_cluster"]:', "if False:"),
    ),
    "stops_entered_again": _breaking(
        Verdict.AFTER_STOP,
        "fail_over_behind",
        ("engine/recovery/watch.py", "await withdrawals.enter_again(core, failovers)", "pass"),
    ),
}
