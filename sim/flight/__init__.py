"""The flight loop, with its plant, its errors and its results."""
