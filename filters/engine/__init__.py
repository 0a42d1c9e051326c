"""What a filter is, and how a chain of them is run."""
