"""The equilibria of a model."""
