"""All that a restart does. Nothing else asks whether a run is new."""
