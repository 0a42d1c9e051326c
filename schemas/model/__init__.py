"""What the records are, as Python types: ids, times, limits and errors."""
