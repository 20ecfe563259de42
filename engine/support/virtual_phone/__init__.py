"""The virtual phone: a whole conversation with the catalogue in force, of which nothing is real.

Each user has one, and it has no number. All that a subscriber's rows would hold is in one value,
the `Handset`, which is kept in a table of its own. The real rules decide on that value, and their
decisions are written back into it and nowhere else. So nothing can reach a gateway, the ledger, a
webhook, a content server or a real subscriber, and no code is taken from a pool.

1. `handset` is the value.
2. `texting` answers a text, by `inbound.decision`.
3. `pushing` lets time pass and delivers what comes due, by `subscriptions.eligibility`.
4. `conversation` loads and saves a handset, and is what the console and the API call.
"""
