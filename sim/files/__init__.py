"""Flights as files for other tools."""
