"""Reports, fields, pictures and checkpoints."""
