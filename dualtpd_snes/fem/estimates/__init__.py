"""Estimates of the error in any result, from the jumps of the flux between cells."""
