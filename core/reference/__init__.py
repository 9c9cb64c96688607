"""A mission's optimal flight, and its file."""
