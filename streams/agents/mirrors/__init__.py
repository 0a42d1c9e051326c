"""The stages that keep tables equal to their topics, and the watch on those tables' freshness."""
