"""Reports on the ledger."""
