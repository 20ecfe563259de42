"""One folder per vendor: its wire format to our types and back, nothing else."""
