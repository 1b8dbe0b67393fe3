"""Pointwise material laws."""
