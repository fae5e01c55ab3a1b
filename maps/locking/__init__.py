"""The map of two cells that fire in turn, and its locked states."""
