"""Predicting the rhythms of a circuit from its cells, and setting them beside the true ones."""
