"""Models behind a UM-Bridge server."""
