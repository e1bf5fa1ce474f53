"""Priors, likelihoods and energies. NumPy and SciPy only."""
