"""Telia MultiSMS, simulated from its specification."""
