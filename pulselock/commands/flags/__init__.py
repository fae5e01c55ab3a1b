"""A module for each command, which declares it as `command`. `main` finds them all.

`pulselock --help` loads every one, so they import nothing that is slow to load, such as NumPy.
"""
