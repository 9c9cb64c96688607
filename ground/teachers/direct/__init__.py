"""The direct solver: multiple shooting with IPOPT, for constrained missions and for users' models."""
