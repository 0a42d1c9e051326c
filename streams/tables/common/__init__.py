"""What tables are made of: the declaration, the base classes, and what several tables share."""
