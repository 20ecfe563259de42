"""Everything that gateways bring us: people's texts, and delivery reports.

This is the way of one purchase, in the order in which to read the files:

1. Steam calls `engine.server.callbacks`, which hands the text to `arrivals`. Other gateways'
   texts come by `poller` or over a connection, and reach `arrivals` through `intake`.
2. `arrivals` queues it, and texts that wait together are given one transaction.
3. `messages` runs that transaction. It locks the senders, and `store` loads what they have spent.
4. `repeats` tells a retry from a new text. A retry gets the stored answer, and nothing more.
5. `readings` says what the text asks for, and `accounts` loads what that needs.
6. `decision` decides, with no I/O: `buying` for a keyword, `joining` for consent. Their inputs
   and their result are in `case`.
7. `store` writes the text, the reply and a pending charge. Only after the commit do we answer,
   and the answer is the reply that charges.
8. The delivery report comes in by `reports`, and `engine.delivery` settles the charge.
"""
