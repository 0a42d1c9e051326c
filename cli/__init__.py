"""The `feedsieve` command."""
