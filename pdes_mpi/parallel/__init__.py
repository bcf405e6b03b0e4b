"""The only part of the package that knows MPI. Importing it does not start MPI."""
