"""Bluesky: feeds, Jetstream captures and preferences."""
