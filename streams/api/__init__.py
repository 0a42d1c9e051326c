"""The HTTP API: a door to the worker's own stages and tables."""
