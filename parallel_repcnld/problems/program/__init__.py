"""Someone else's program as the model, through PEST's files. `posing.py` is the way in."""
