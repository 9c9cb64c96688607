"""What the flight loop can fly."""
