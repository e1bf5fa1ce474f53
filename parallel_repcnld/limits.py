"""Sizes past which a problem is refused at once, as they come from slips and not from real use."""

MAX_PARAMETERS = 1_000_000
MAX_REPLICAS = 256
MAX_MODES = 1000  # of a Karhunen–Loève expansion
MAX_CELLS = 200_000_000
MAX_TIME_STEPS = 100_000
