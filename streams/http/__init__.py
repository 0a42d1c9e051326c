"""The HTTP server of a worker: its probes and metrics, the API and the funnel page."""
