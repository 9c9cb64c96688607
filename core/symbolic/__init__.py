"""A model as expressions: its motion, its limits and its guidance period."""
