"""The config: its keys, the presets, reading and printing."""
