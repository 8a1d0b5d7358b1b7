"""Keeps every site's history in a database, and makes reports from it."""
