"""The demo: a node, a simulator and a short story."""
