"""The effects, which record a page in the tables."""
