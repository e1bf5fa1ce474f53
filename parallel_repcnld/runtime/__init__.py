"""Sets the process up for the libraries that it loads."""
