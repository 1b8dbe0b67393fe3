"""The public classes of models, which take typed objects and option names alike."""
