"""From options to a model's typed objects."""
