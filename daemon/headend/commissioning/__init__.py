"""Checks a site's wiring, finds its chips, and imports its cable schedule. Nothing here writes a register."""
