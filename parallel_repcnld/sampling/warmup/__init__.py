"""Warm-up as a ladder goes through it: when the tuners act, and who comes to know what."""
