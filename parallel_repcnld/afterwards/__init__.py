"""New questions for a finished run. `predicting.py` is the way in."""
