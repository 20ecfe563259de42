"""Tables that people bring: subscribers, block lists and codes."""
