"""Zoner's HTTP and SMTP interfaces, simulated from their specification."""

from engine.sandbox.zoner.gateway import ZonerSimulator

__all__ = ["ZonerSimulator"]
