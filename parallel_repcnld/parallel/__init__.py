"""The rank layout, the coordinator and the run loop."""
