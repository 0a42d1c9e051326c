"""A scanned request, with its candidates as NumPy columns."""
