"""Indirect shooting: Pontryagin's boundary-value problem, and optimal examples generated backwards from it."""
