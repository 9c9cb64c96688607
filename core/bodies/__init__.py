"""Small bodies: their shapes and fields as they are, and the cheap formulas that stand in for them in design."""
