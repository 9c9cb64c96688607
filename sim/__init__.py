"""Fly guidance in closed loop and judge where it arrives."""
