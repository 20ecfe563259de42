"""Answering for one subscriber: looking up, trying a text, blocking, leaving and erasing."""
