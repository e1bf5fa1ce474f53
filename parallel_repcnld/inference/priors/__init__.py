"""Priors, each as a map from the standard normal vector that the sampler sees."""
