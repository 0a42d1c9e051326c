"""The selectors, which rank posts and cut the list."""
