"""What filters work out about posts and authors."""
