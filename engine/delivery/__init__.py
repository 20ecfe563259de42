"""What became of the messages that we sent, and so of their charges.

A delivery report is stored as it came, by `engine.inbound.reports`. Then `reconcile` works out the
message's outcome afresh from all of its reports, and `conclusions` brings the message, the ledger
and the subscription into line with that. Some gateways give reports only when asked: `report_polls`
says when to ask. Callers hold the locks of the messages' subscribers.
"""
