"""What became of the messages that we sent: reconciling delivery reports, and polling for them."""
