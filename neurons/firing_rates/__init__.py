"""How a cell's firing rate depends on its parameters, and the currents that give a wanted rate."""
