"""The tables. Each folder but common/ is one, and its __init__.py declares it."""
