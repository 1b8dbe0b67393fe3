"""Other codes: what they hand to a SNES, as systems that the methods can solve."""
