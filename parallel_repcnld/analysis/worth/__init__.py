"""Which readings to take next. `ranking.py` is the way in."""
