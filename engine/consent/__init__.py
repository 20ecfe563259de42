"""Every way into a subscription and out of it, with what follows from each.

The rules are pure, and are in `subscriptions/`. `gate.py` says whether something counts as consent
and carries out withdrawals; `eligibility.py` says whether a subscriber may be pushed to now. This
package does their I/O, in three steps:

1. `standings` loads all that is known of a number's consent.
2. A `Gate` decides, and gathers its `Changes`.
3. `changes` saves them, cancels what is queued, and has `refunds` flag what was billed too late.

Two endings need no decision about consent, and so start at step 3: a streak of failures
(`subscriptions.streaks`), and the end of a term or of the time to confirm (`machine.elapse`). The
gate sees them in the standing, like any other, when consent is next offered.

Texts take those steps in `engine.inbound`, and lists in `engine.imports`. Here are the other ways
out (`endings`, `blocks`, `failures`), and what a running subscription is owed (`reminders`,
`reconfirmation`). Callers hold the locks of the subscribers concerned.
"""
