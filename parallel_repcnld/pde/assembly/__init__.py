"""From forms to matrices and vectors, each assembled no more often than it changes."""
