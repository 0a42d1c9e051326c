"""Puts a worker together from the other folders, and keeps watch over it."""
