"""Running in the background: routines, group commit, signals, logs and metrics."""
