"""The filters that shape the page."""
