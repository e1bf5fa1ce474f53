"""What can end a run early, and how it then loses nothing."""
