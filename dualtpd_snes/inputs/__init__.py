"""Readers for what users type and store."""
