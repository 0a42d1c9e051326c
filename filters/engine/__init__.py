"""The roles that a step can have, what steps know of a request, and the runner."""
