"""The built-in problems, and users' problems from a factory."""
