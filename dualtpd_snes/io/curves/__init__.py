"""Magnetic curves: what their columns mean, and the formats that hold several."""
