"""Finds the posterior's modes by descents from prior draws, and fits a Gaussian to each."""
