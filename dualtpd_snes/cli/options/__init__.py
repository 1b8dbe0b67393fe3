"""The table of options, and how they are read from text."""
