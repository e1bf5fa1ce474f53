"""What a run goes through, in the order of `run.py`. A stage that is done returns at once."""
