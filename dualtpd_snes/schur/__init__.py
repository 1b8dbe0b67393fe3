"""The Schur complement `S = D^T w K D` and its solvers."""
