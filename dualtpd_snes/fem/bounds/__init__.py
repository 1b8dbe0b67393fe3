"""Bounds on the exact problem's energy. See docs/accuracy.md."""
