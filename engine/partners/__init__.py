"""The operator's own servers: content that we fetch from them, and events that we tell them."""
