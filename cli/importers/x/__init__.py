"""X: the API, v1.1 and v2, and archives."""
