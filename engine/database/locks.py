"""The keys of our advisory locks, side by side so that they cannot clash."""

_PIIPPU = 0x50494950

MIGRATIONS = f"{_PIIPPU}, 1"
CATALOGUE = f"{_PIIPPU}, 2"
ORDERS = f"{_PIIPPU}, 3"
MERGING = f"{_PIIPPU}, 5"
TURNS = f"{_PIIPPU}, 6"
SENDER_CLASS = _PIIPPU + 1  # with a hash of the gateway's name
PACE_CLASS = _PIIPPU + 2  # likewise
