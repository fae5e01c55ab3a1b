"""Circuits: their description, their full equations, and their simulation."""
