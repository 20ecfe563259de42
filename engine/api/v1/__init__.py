"""The routes under /api/v1. Each only calls the function that the CLI would."""
