"""Models of the noise: from a prediction to the misfit."""
