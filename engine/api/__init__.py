"""HTTP: the gateways' callbacks, the API and the probes."""
