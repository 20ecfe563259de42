"""Running an installation: backups, the hold on sending, gauges and the doctor."""
