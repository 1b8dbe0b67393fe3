"""Readers of meshes, geometries and tables, and writers of fields, checkpoints and pictures."""
