"""The kinds of map that users write: formulas, Python functions and tables."""
