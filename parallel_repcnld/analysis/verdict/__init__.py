"""Whether the draws can be trusted, and what to do if not. `judgement.py` lists the checks."""
