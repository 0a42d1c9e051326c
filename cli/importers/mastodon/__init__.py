"""Mastodon: statuses, archives, filters and lists."""
