"""Pictures of results. They need the `desk` extra."""
