"""The checks of `piippu verify`.

Each is a query for the things that break a promise. It starts from the evidence (texts, STOPs,
blocks, questions, reports, catalogue revisions), and shares no code with what made the decision.
Where a rule is newer than version 1, it is held only against what was written since.
"""
