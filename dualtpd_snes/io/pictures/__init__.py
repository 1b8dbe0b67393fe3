"""Pictures of models and of solutions, on Matplotlib axes."""
