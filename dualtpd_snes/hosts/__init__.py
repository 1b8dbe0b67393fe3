"""Saddle problems from other finite element libraries."""
