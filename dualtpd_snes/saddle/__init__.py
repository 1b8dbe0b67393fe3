"""The saddle problem, and the state that a method works on."""
