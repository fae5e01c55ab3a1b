"""Runs of a cell over time, and the spikes and bursts in them."""
