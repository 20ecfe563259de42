"""Answering for one subscriber: looking up, trying a text, the inbox, leaving and erasing."""
