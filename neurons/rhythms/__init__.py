"""The true rhythms of a circuit: the fixed points of its return map."""
