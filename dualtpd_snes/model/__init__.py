"""What a user states, and how it is built, solved and evaluated."""
