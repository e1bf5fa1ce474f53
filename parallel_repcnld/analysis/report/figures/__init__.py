"""The figures of the report, drawn without pyplot and its global state."""
