"""The C libraries and their loaders."""
