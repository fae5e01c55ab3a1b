"""Currents that are given functions of time."""
