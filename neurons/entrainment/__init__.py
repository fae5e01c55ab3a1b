"""A cell under a periodic drive."""
