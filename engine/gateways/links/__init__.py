"""What SMPP and UCP share: a connection with a window, and keeping connections up."""
