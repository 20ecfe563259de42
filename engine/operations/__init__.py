"""Running an installation: its state, its checks, backups and the hold on sending."""
