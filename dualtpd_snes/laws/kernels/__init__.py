"""Constitutive kernels: for each kind of law, its flux, gap, blocks and regularisation."""
