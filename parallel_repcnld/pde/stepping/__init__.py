"""Steps in time, and their adjoints. A steady problem is one step."""
