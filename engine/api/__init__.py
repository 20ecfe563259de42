"""The JSON API and the probes. Each route only reads its request and calls the engine."""
