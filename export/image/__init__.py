"""The weight image, with all that guidance is told of its mission."""
