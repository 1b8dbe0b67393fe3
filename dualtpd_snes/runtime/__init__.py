"""What all else stands on: MPI helpers, layouts, and access to PETSc in every version."""
