"""Writing C, and running it on this machine."""
