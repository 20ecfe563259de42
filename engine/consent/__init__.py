"""Every way into a subscription and out of it, with what follows from each.

The rule itself is `subscriptions/gate.py`. This package loads a number's standing for it, and saves
what it decides. Callers hold the locks of the subscribers concerned.
"""
