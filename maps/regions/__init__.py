"""Where a pair locks as its parameters vary, and the parameters that give a wanted rhythm."""
