"""The hyperparameters θ (fields' sd and lengths, and noise levels), and the rest, w, given θ."""
