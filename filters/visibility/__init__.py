"""The filters that take the best posts after scoring, and judge their safety."""
