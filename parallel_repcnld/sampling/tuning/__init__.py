"""What warm-up learns. A tuner watches states and infos, and returns new settings."""
