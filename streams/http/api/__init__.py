"""The HTTP API to the worker's own stages and tables."""
