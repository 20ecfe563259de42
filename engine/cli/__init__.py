"""The piippu command."""
