"""Writes the Redis tables from their topics, and watches how fresh they are."""
