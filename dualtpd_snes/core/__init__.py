"""The problem and its terms, the step, the gap, and the stopping criteria."""
