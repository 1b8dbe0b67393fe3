"""The typed, immutable objects that state a model."""
