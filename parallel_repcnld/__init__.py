"""Replica exchange pCN Langevin sampling for Bayesian inverse problems."""
