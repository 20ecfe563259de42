"""Puts the API, the console and the gateways' callbacks together, and serves them."""
