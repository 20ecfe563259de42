"""The service that puts billing and subscriptions to work."""

from engine.runtime import old_names

old_names.install()
