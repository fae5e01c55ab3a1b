"""From formulas to machine code that works on many values at once."""
