"""From a state to what the sensors read."""
