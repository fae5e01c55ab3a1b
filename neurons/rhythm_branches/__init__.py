"""Following the true rhythms of a circuit as its parameters change."""
