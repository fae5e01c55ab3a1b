"""Limit cycles and return maps."""
