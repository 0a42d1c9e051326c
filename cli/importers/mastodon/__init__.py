"""Mastodon: timelines and filters."""
