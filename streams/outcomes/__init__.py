"""What is left of a message besides its output: retries, dead letters and traces."""
