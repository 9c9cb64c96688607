"""Running users' Python, so that its text and the files kept with it decide its formulas, and nothing else does."""
