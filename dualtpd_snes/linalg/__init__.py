"""Operators, the Schur complement, its preconditioners and their fallback chain."""
