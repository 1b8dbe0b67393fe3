"""The iterations: DualTPD and the methods that the paper compares it with."""
