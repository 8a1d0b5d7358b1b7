"""Checks a site's wiring, and finds its chips. Nothing here writes a register."""
