"""A look at a problem before it is sampled: what is measured, and what looks wrong in it."""
