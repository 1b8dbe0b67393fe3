"""The problem that a UFL energy or residual states, and its solve. See docs/forms.md."""
