"""The command line: the flags of each command, and how its answer reaches the user."""
