"""Kernels, swap rules and tuning. No MPI and no files."""
