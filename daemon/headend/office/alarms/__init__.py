"""Turns what the sites say, and their silence, into problems for the outputs of the office."""
