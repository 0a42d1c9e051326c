"""The filter that judges the safety of the best posts, after scoring."""
