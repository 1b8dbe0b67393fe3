"""UFL forms and DOLFINx as the host. See docs/fenics.md.

The analysis of a form needs UFL alone: `formulas`, `scalars`, `summands`, `strains`, `splitting`,
`density` and `reading`. The other modules tabulate what it finds, and need DOLFINx.
"""
