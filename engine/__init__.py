"""The service that puts billing and subscriptions to work."""
