"""Pushes, the outbox, sending and periodic jobs."""
