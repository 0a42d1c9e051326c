"""The HTTP server of a worker: probes, metrics and the funnel page."""
