"""Reads the past out of the journal, whether or not the daemon is running. All of it blocks."""
