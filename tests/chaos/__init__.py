"""Cuts cables while everything else fails, and compares the cuts with the events: `python -m tests.chaos`."""
