"""Formulas, their enclosures by interval arithmetic, and cells subdivided to resolve them."""
