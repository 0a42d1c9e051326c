"""The Redis tables, one to a file, and their in-memory stand-in."""
