"""Sweeps over options, and their folders."""
