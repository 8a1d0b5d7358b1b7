"""The actors, what they decide about links and settings, and their supervisor."""
