"""What incoming and outgoing traffic both write, each inside its caller's transaction."""
