"""Turns saved X API responses into candidates."""
