"""What a process needs: routines, group commit, signals, addresses, logs and metrics."""
