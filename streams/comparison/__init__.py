"""Runs requests under two settings, and says what changes."""
