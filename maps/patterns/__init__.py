"""Periodic firing patterns and locked states, whichever method finds them."""
