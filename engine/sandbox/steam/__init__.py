"""A Steam gateway, a mobile network and its handsets, on loopback."""
