"""The faults by name, and how much traffic and how many faults each kind of run has."""

from msgspec import Struct, field

# These strike at random all the time, each with this chance.
CALLBACKS = {"repeat": 0.05, "reorder": 0.1, "drop_reports": 0.02, "lose_answers": 0.03}
PARTNERS = {
    "content_slow": 0.1,
    "content_hang": 0.03,
    "content_fail": 0.05,
    "webhook_fail": 0.05,
    "webhook_drop": 0.02,
}

# These are dealt out in turn.
GATEWAY = ("hang", "drop", "fail_after", "fail")
NODES = ("kill", "kill_mid_call", "freeze", "freeze_mid_call", "terminate")
DATABASE = ("crash", "cut", "cut_after_commit", "change_catalogue", "outage")
FAILOVERS = ("fail_over_in_step", "fail_over_behind", "fail_over_behind_and_kill")
# These outlast the real-time limits after which PostgreSQL and the nodes give each other up.
SLOW = ("freeze_long", "silence")

LONG = (*SLOW, *FAILOVERS, "outage")  # each takes some ten seconds or more
NEW_MONTH = "new_month"


class Plan(Struct, frozen=True, kw_only=True):
    """Its seconds are real ones."""

    texts: int
    pushed: int
    faults: tuple[str, ...]
    callback_chances: dict[str, float] = field(default_factory=CALLBACKS.copy)
    crowd: int
    texts_a_second: int
    texts_for_each_push: int
    connections: int  # to the gateway. On a busy machine they bound how much one claim can take
    limit_cents: int
    billed_events: int  # how many the webhook hears at the start, besides those of the failovers
    clock_speed: int
    old_month_seconds: int  # at that speed
    rest_seconds: float  # between two faults in a lane
    most_rounds: int  # of each fault
    most_long_rounds: int  # of each of the `LONG` ones
    most_seconds: int  # until the judge begins, who takes as long as it takes


SHORT = Plan(
    texts=2_000,
    pushed=3_000,
    faults=(*CALLBACKS, *PARTNERS, *GATEWAY, *NODES, *DATABASE, *FAILOVERS, NEW_MONTH),
    crowd=200,
    texts_a_second=200,
    texts_for_each_push=33,
    connections=4,
    limit_cents=2_000,
    billed_events=500,
    clock_speed=40,
    old_month_seconds=10,
    rest_seconds=0.7,
    most_rounds=1,
    most_long_rounds=1,
    most_seconds=400,
)
FULL = Plan(
    texts=100_000,
    pushed=200_000,
    faults=(*SHORT.faults, *SLOW),
    crowd=2_500,
    texts_a_second=450,
    texts_for_each_push=400,
    connections=16,
    limit_cents=5_000,
    billed_events=5_000,
    clock_speed=10,
    old_month_seconds=150,
    rest_seconds=8,
    most_rounds=1_000,
    most_long_rounds=2,
    most_seconds=1_800,
)
MILLION = Plan(
    texts=40_000,
    pushed=960_000,
    faults=FULL.faults,
    # A report costs the machine more than its message does, so here there are fewer of them.
    callback_chances=CALLBACKS | {"repeat": 0.01, "reorder": 0.02, "drop_reports": 0.5},
    crowd=10_000,
    texts_a_second=240,
    texts_for_each_push=200,
    connections=32,
    limit_cents=10_000,
    billed_events=1_000,
    clock_speed=10,
    old_month_seconds=300,
    rest_seconds=15,
    most_rounds=2,
    most_long_rounds=1,
    most_seconds=7_200,
)
