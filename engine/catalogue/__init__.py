"""What is on sale: the model, its checks, its revisions, and matching."""
