"""A message or a report comes in: decide, commit, answer."""
