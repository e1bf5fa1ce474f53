"""Whether the draws can be trusted, and what to do if not. `convergence.py` lists the checks."""
