"""The filters that run before scoring."""
