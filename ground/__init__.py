"""Solve the optimal-control problem, generate examples, clone them and refine the network."""
