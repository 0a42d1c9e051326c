"""Turns what other networks answered into candidates and viewers."""
