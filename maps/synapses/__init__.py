"""Synapses as a map sees them, with their short-term plasticity."""
