"""The work of each command: from its arguments to an `Answer`, with text, JSON and files."""
