"""The SNES types."""
