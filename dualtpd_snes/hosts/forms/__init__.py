"""The analysis of UFL forms, which needs UFL alone and serves every library."""
