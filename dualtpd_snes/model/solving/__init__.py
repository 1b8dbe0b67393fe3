"""Nested iteration and the adaptive loop."""
