"""The web console: pages rendered on the server, on the same functions as the API."""
