"""Refinement: improving a network on its own flights."""
